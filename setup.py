"""Builds the kernels. Everything else about the package is in pyproject.toml."""

import os
import platform
import sys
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
# (compile, link). Apple's compiler has no -fopenmp of its own, but can use libomp.
OPENMP_FLAGS = [(["-fopenmp"], ["-fopenmp"]), (["-Xpreprocessor", "-fopenmp"], ["-lomp"])]

NO_COMPILER = """lazymhp needs a C compiler and Python's header files to build. Install them, then try again:
  Debian, Ubuntu:  sudo apt install build-essential python3-dev
  Fedora, RHEL:    sudo dnf install gcc python3-devel
  macOS:           xcode-select --install"""
NO_OPENMP = "warning: this compiler has no OpenMP, so lazymhp will use one thread. Install gcc or libomp."


class BuildKernels(build_ext):
    def can_build(self, source: str, compile_flags: list[str], link_flags: list[str]) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            probe = Path(folder, "probe.c")
            probe.write_text(source)
            try:
                objects = self.compiler.compile([str(probe)], folder, extra_postargs=compile_flags)
                self.compiler.link_shared_object(objects, f"{folder}/probe.so", extra_postargs=link_flags)
            except (CCompilerError, ExecError, PlatformError, OSError):
                return False
        return True

    def openmp_flags(self) -> tuple[list[str], list[str]]:
        source = "#include <omp.h>\nint probe(void) { return omp_get_max_threads(); }\n"
        if os.environ.get("LAZYMHP_NO_OPENMP") != "1":
            for flags in OPENMP_FLAGS:
                if self.can_build(source, *flags):
                    return flags
        print(NO_OPENMP, file=sys.stderr)
        return [], []

    def build_extensions(self) -> None:
        if not self.can_build("#include <Python.h>\nint probe(void) { return 0; }\n", [], []):
            raise SystemExit(NO_COMPILER)
        compile_flags, link_flags = self.openmp_flags()
        for extension in self.extensions:
            extension.extra_compile_args += compile_flags
            extension.extra_link_args += link_flags
        self.parallel = self.parallel or min(4, os.cpu_count() or 1)
        super().build_extensions()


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
            )
        )
    return found


setup(
    packages=[*find_packages(include=["lazymhp", "lazymhp.*"]), "lazymhp_cli"],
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
