"""Builds the kernels. Everything else about the package is in pyproject.toml."""

import os
import platform
import re
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError, ExecError, PlatformError

KERNELS = Path("lazymhp/kernels")
# Cython's own support code is compiled once, here, and not into each kernel. That halves the build.
SHARED_RUNTIME = "lazymhp.kernels._runtime"
CHECKED = os.environ.get("LAZYMHP_BOUNDS_CHECKS") == "1"

# A module whose name ends in one of these is built with its flags, and imported only on a CPU that has them.
VECTOR_FLAGS = {
    "_avx2": ["-mavx2", "-mfma"],
    "_avx512": ["-mavx2", "-mfma", "-mavx512f", "-mavx512dq", "-mavx512vl", "-mavx512bw"],
}

NO_COMPILER = """lazymhp needs a C compiler and Python's header files to build. Install them, then try again:
  Debian, Ubuntu:  sudo apt install build-essential python3-dev
  Fedora, RHEL:    sudo dnf install gcc python3-devel
  macOS:           xcode-select --install"""


class BuildKernels(build_ext):
    def can_build(self) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            probe = Path(folder, "probe.c")
            probe.write_text("#include <Python.h>\nint probe(void) { return 0; }\n")
            try:
                objects = self.compiler.compile([str(probe)], folder)
                self.compiler.link_shared_object(objects, f"{folder}/probe.so")
            except (CCompilerError, ExecError, PlatformError, OSError):
                return False
        return True

    def build_extensions(self) -> None:
        if not self.can_build():
            raise SystemExit(NO_COMPILER)
        self.parallel = self.parallel or min(4, os.cpu_count() or 1)
        super().build_extensions()

    def build_extension(self, extension: Extension) -> None:
        if ".vector." in extension.name:
            force_inlining(Path(extension.sources[0]))
        super().build_extension(extension)


def force_inlining(source: Path) -> None:
    """The walks are compiled once for each common row length, which needs every `cdef inline` obeyed."""
    text = source.read_text("utf-8")
    forced = re.sub(r"(?m)^static CYTHON_INLINE (?=[\w *]+__pyx_f_)", "STEP ", text)
    if forced != text:
        source.write_text(forced, "utf-8")


def extensions() -> list[Extension]:
    is_x86 = platform.machine().lower() in ("x86_64", "amd64")
    found = [
        Extension(
            SHARED_RUNTIME, [SHARED_RUNTIME.replace(".", "/") + ".c"], extra_compile_args=["-O2", "-g0"]
        )
    ]
    for source in sorted(KERNELS.rglob("*.pyx")):
        vector_flags = next((flags for end, flags in VECTOR_FLAGS.items() if source.stem.endswith(end)), [])
        if vector_flags and not is_x86:
            continue
        # The kernels in vector/ spell out their vectors, so the compiler need not try.
        spelled_out = (
            ["-fno-tree-vectorize", "-Wno-unused-function"] if source.parent.name == "vector" else []
        )
        found.append(
            Extension(
                ".".join(source.with_suffix("").parts),
                [str(source)],
                include_dirs=[str(source.parent)],
                depends=[str(header) for header in source.parent.glob("*.h")],
                extra_compile_args=[
                    "-O3",
                    "-g0",
                    "-fno-math-errno",
                    "-fno-wrapv",
                    *vector_flags,
                    *spelled_out,
                ],
                extra_link_args=["-pthread"],
            )
        )
    return found


setup(
    packages=[
        *find_packages(include=["lazymhp", "lazymhp.*"]),
        "lazymhp_cli",
        "lazymhp_cli.asking",
        "lazymhp_cli.making",
    ],
    package_dir={"lazymhp": "lazymhp", "lazymhp_cli": "cli"},
    package_data={"": ["*.pyi", "py.typed", "*.html", "*.css", "*.js"]},
    include_package_data=False,
    ext_modules=cythonize(
        extensions(),
        shared_utility_qualified_name=SHARED_RUNTIME,
        build_dir="build/checked" if CHECKED else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
            "binding": False,
        },
    ),
    cmdclass={"build_ext": BuildKernels},
)
