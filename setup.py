"""Builds the kernels. Everything else about the package is in pyproject.toml."""

import hashlib
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import Cython
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError, ExecError, PlatformError

KERNELS, BUILT = Path("lazymhp/kernels"), Path("build/kernels")
# Cython's own support code is compiled once, here, and not into each kernel.
RUNTIME = "lazymhp.kernels._runtime"
CHECKED = os.environ.get("LAZYMHP_BOUNDS_CHECKS") == "1"
DIRECTIVES = f"boundscheck={CHECKED},initializedcheck={CHECKED},wraparound=False,cdivision=True"
DIRECTIVES += ",auto_pickle=False,binding=False"

FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-wrapv", "-Wno-unused-function"]
PATH_FLAGS = {"baseline": []}
if platform.machine().lower() in ("x86_64", "amd64"):
    PATH_FLAGS["avx2"] = ["-mavx2", "-mfma"]
    PATH_FLAGS["avx512"] = [*PATH_FLAGS["avx2"], "-mavx512f", "-mavx512dq", "-mavx512vl", "-mavx512bw"]
# These spell out their vectors, so the compiler need not try.
SPELLED_OUT = ["-fno-tree-vectorize"]
# A folder's source is built for so many vector paths, with these flags. The slowest to build come first.
FOLDERS = {"sweep": (3, SPELLED_OUT), "exact": (2, []), "adam": (3, SPELLED_OUT), "text": (1, [])}

NO_COMPILER = """lazymhp needs a C compiler and Python's header files to build. Install them, then try again:
  Debian, Ubuntu:  sudo apt install build-essential python3-dev
  Fedora, RHEL:    sudo dnf install gcc python3-devel
  macOS:           xcode-select --install"""


class Kernel(Extension):
    """One build of a source. Cython translates the source once, whatever the number of builds."""

    def __init__(self, name: str, source: Path | None, flags: list[str]) -> None:
        self.source, self.stem = source, source.stem if source else "_runtime"
        super().__init__(
            name,
            [str(source)] if source else [],
            include_dirs=[str(KERNELS / folder) for folder in ("", "exact", "vector")],
            define_macros=[(f"PyInit_{self.stem}", f"PyInit_{name.rpartition('.')[2]}")],
            extra_compile_args=[*FLAGS, *flags],
            extra_link_args=["-pthread"],
        )


def kernels() -> list[Kernel]:
    found = [
        Kernel(
            f"lazymhp.kernels.{folder}.{path}", KERNELS / folder / f"{folder}.pyx", PATH_FLAGS[path] + flags
        )
        for folder, (paths, flags) in FOLDERS.items()
        for path in list(PATH_FLAGS)[:paths]
    ]
    found.append(Kernel(RUNTIME, None, ["-O1"]))
    sources = sorted(KERNELS.glob("*.pyx"), key=lambda source: -source.stat().st_size)
    return found + [Kernel(f"lazymhp.kernels.{source.stem}", source, []) for source in sources]


def with_includes(source: Path) -> bytes:
    text = source.read_bytes()
    named = re.findall(rb'(?m)^(?:include|cdef extern from) "(.+?)"', text)
    return text + b"".join(with_includes(source.parent / name.decode()) for name in named)


def translate(source: Path | None) -> str:
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "_runtime.c")
        task = [source, "-o", output, f"--shared={RUNTIME}"] if source else [f"--generate-shared={output}"]
        if subprocess.run([sys.executable, "-m", "cython", "-3", "-X", DIRECTIVES, *task]).returncode:
            raise SystemExit(f"Cython could not translate {source}.")
        text = output.read_text("utf-8")
    # The walks are compiled once for each common row length, which needs every `cdef inline` obeyed.
    return (
        re.sub(r"(?m)^static CYTHON_INLINE (?=[\w *]+__pyx_f_)", "STEP ", text)
        if '"simd.h"' in text
        else text
    )


class BuildKernels(build_ext):
    """Builds on every core, and keeps each result under a hash of all that went into it."""

    def build_extensions(self) -> None:
        self.check_compiler()
        BUILT.mkdir(parents=True, exist_ok=True)
        missing = [kernel for kernel in self.extensions if not self.kept(kernel).exists()]
        with ThreadPoolExecutor(min(8, os.cpu_count() or 1)) as pool:
            sources = dict.fromkeys(kernel.source for kernel in missing)
            texts = {source: pool.submit(translate, source) for source in sources}
            list(pool.map(lambda kernel: self.compile(kernel, texts[kernel.source].result()), missing))
        for kernel in self.extensions:
            target = Path(self.get_ext_fullpath(kernel.name))
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(self.kept(kernel), target)

    def kept(self, kernel: Kernel) -> Path:
        tools = (Cython.__version__, sys.version, platform.machine(), self.compiler.compiler_so, DIRECTIVES)
        inputs = [Path(__file__), KERNELS / "team.pxd", *filter(None, [kernel.source])]
        digest = hashlib.sha256(repr(tools).encode() + b"".join(map(with_includes, inputs))).hexdigest()
        return BUILT / f"{kernel.name}-{digest[:16]}.so"

    def compile(self, kernel: Kernel, text: str) -> None:
        with tempfile.TemporaryDirectory(dir=BUILT) as folder:
            source, built = Path(folder, f"{kernel.stem}.c"), Path(folder, "built.so")
            source.write_text(text, "utf-8")
            objects = self.compiler.compile(
                [str(source)],
                folder,
                kernel.define_macros,
                kernel.include_dirs,
                extra_postargs=kernel.extra_compile_args,
            )
            self.compiler.link_shared_object(objects, str(built), extra_postargs=kernel.extra_link_args)
            built.replace(self.kept(kernel))

    def check_compiler(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            probe = Path(folder, "probe.c")
            probe.write_text("#include <Python.h>\nint probe(void) { return 0; }\n")
            try:
                objects = self.compiler.compile([str(probe)], folder)
                self.compiler.link_shared_object(objects, f"{folder}/probe.so")
            except (CCompilerError, ExecError, PlatformError, OSError):
                raise SystemExit(NO_COMPILER) from None


setup(
    packages=[
        *find_packages(include=["lazymhp", "lazymhp.*"]),
        *("lazymhp_cli", *(f"lazymhp_cli.{name}" for name in find_packages("cli"))),
    ],
    package_dir={"lazymhp": "lazymhp", "lazymhp_cli": "cli"},
    package_data={"": ["*.pyi", "py.typed", "*.html", "*.css", "*.js"]},
    include_package_data=False,
    ext_modules=kernels(),
    cmdclass={"build_ext": BuildKernels},
)
