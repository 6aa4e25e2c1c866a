"""Builds the kernels. Everything else about the package is in pyproject.toml."""

import hashlib
import os
import platform
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path

import Cython
from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError, ExecError, PlatformError

KERNELS, BUILT = Path("lazymhp/kernels"), Path("build/kernels")
# Cython's own support code is compiled once, here, and not into each kernel.
RUNTIME = "lazymhp.kernels._runtime"
CHECKED = os.environ.get("LAZYMHP_BOUNDS_CHECKS") == "1"
DIRECTIVES = {"language_level": 3, "boundscheck": CHECKED, "initializedcheck": CHECKED, "cdivision": True}
DIRECTIVES |= {"wraparound": False, "auto_pickle": False, "binding": False}

FLAGS = ["-g0", "-fno-math-errno", "-fno-wrapv", "-Wno-unused-function"]
SANITIZER = ["-fsanitize=address", "-g1"] if os.environ.get("LAZYMHP_SANITIZE") == "1" else []
PATH_FLAGS = {"baseline": []}
if platform.machine().lower() in ("x86_64", "amd64"):
    PATH_FLAGS["avx2"] = ["-mavx2", "-mfma"]
    PATH_FLAGS["avx512"] = [*PATH_FLAGS["avx2"], "-mavx512f", "-mavx512dq", "-mavx512vl", "-mavx512bw"]
# For sources that spell out their vectors. With these passes alone, GCC builds them in half the time, and
# on AVX2 they run as fast and give the same bits. That has not been measured on AVX-512.
SPELLED_OUT = ["-O3", "-fno-tree-vectorize", "-fno-inline"]
SPELLED_OUT_FOR_GCC = ["-O1", "-fpeel-loops", "-funswitch-loops", "-fexpensive-optimizations", "-fpeephole2"]
SPELLED_OUT_FOR_GCC += ["-fstrict-aliasing", "-freorder-blocks-algorithm=stc", "-falign-loops", "-fno-inline"]
# A folder's source is built for so many vector paths, with these flags. Where every step is marked `inline`,
# -fno-inline spares the compiler only Cython's glue.
FOLDERS = {
    "sweep": (3, SPELLED_OUT),
    "exact": (2, ["-O3", "-fno-inline", "-fno-trapping-math"]),
    "adam": (3, SPELLED_OUT),
    "mixes": (2, ["-O3"]),
    "text": (1, ["-O3"]),
    "simulation": (1, ["-O3"]),
}

NO_COMPILER = """lazymhp needs a C compiler and Python's header files to build. Install them, then try again:
  Debian, Ubuntu:  sudo apt install build-essential python3-dev
  Fedora, RHEL:    sudo dnf install gcc python3-devel
  macOS:           xcode-select --install"""
NO_OPENMP = """warning: the C compiler has no OpenMP, so lazymhp is built for one thread.
Install OpenMP, then build again:
  macOS:                  brew install libomp
  Debian, Ubuntu (Clang): sudo apt install libomp-dev
  Fedora, RHEL (Clang):   sudo dnf install libomp-devel"""
USES_OPENMP = "#include <omp.h>\nint threads(void) { return _OPENMP + omp_get_max_threads(); }"


class Kernel(Extension):
    """One build of a source. Cython translates the source once, whatever the number of builds."""

    def __init__(self, name: str, source: Path | None, flags: list[str], path: str = "baseline") -> None:
        super().__init__(f"lazymhp.kernels.{name}", [str(source)] if source else [])
        self.source, self.flags, self.path = source, flags, path
        self.link_flags: list[str] = []


def kernels() -> list[Kernel]:
    """The slowest to build come first."""
    found = [
        Kernel(f"{folder}.{path}", KERNELS / folder / f"{folder}.pyx", flags, path)
        for folder, (paths, flags) in FOLDERS.items()
        for path in reversed(list(PATH_FLAGS)[:paths])
    ]
    sources = sorted(KERNELS.glob("*.pyx"), key=lambda source: -source.stat().st_size)
    return [
        *found,
        *(Kernel(source.stem, source, ["-O3"]) for source in sources),
        Kernel("_runtime", None, ["-O0"]),
    ]


def openmp_candidates() -> Iterator[tuple[list[str], list[str]]]:
    """The flags for compiling and for linking, in each way that a compiler may offer OpenMP."""
    yield ["-fopenmp"], ["-fopenmp"]
    # Apple's Clang understands OpenMP, but leaves its library to Homebrew.
    for prefix in filter(None, [os.environ.get("HOMEBREW_PREFIX"), "/opt/homebrew", "/usr/local"]):
        if (libomp := Path(prefix, "opt/libomp")).is_dir():
            yield (
                ["-Xpreprocessor", "-fopenmp", f"-I{libomp}/include"],
                [f"-L{libomp}/lib", f"-Wl,-rpath,{libomp}/lib", "-lomp"],
            )


def with_includes(source: Path) -> bytes:
    text = source.read_bytes()
    named = re.findall(rb'(?m)^(?:include|cdef extern from) "([^<]+?)"', text)
    return text + b"".join(with_includes(source.parent / name.decode()) for name in named)


@cache
def translate(source: Path | None) -> str:
    with tempfile.TemporaryDirectory() as folder:
        name = ".".join(source.with_suffix("").parts) if source else RUNTIME
        (translated,) = cythonize(
            Extension(name, [str(source or Path(folder, "_runtime.c"))]),
            build_dir=folder,
            compiler_directives=DIRECTIVES,
            shared_utility_qualified_name=RUNTIME,
            quiet=True,
        )
        text = Path(translated.sources[0]).read_text("utf-8")
    # The walks are compiled once for each common row length, which needs every `cdef inline` obeyed.
    forced = "static inline __attribute__((always_inline)) "
    return re.sub(r"(?m)^static CYTHON_INLINE (?=[\w *]+__pyx_(?:fuse_\d+__pyx_)?f_)", forced, text)


class BuildKernels(build_ext):
    """Builds on every core, and keeps each result under a hash of all that went into it."""

    def build_extensions(self) -> None:
        if not self.can_build("#include <Python.h>"):
            raise SystemExit(NO_COMPILER)
        self.is_gcc = self.can_build("char is_gcc[1 - 2 * !__has_attribute(optimize)];")
        self.add_openmp(next(kernel for kernel in self.extensions if kernel.name.endswith(".parallel")))
        BUILT.mkdir(parents=True, exist_ok=True)
        with ThreadPoolExecutor(min(8, os.cpu_count() or 1)) as pool:
            missing = [kernel for kernel in self.extensions if not self.kept(kernel).exists()]
            for job in [pool.submit(self.compile, kernel, translate(kernel.source)) for kernel in missing]:
                job.result()
        for kernel in self.extensions:
            target = Path(self.get_ext_fullpath(kernel.name))
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(self.kept(kernel), target)

    def add_openmp(self, kernel: Kernel) -> None:
        """To the one kernel that has the `prange` loop, which the others call."""
        for flags, link_flags in openmp_candidates():
            if self.can_build(USES_OPENMP, flags, link_flags):
                kernel.flags, kernel.link_flags = [*kernel.flags, *flags], link_flags
                return
        print(NO_OPENMP, file=sys.stderr)

    def kept(self, kernel: Kernel) -> Path:
        tools = (Cython.__version__, sys.version, platform.machine(), self.compiler.compiler_so, DIRECTIVES)
        tools += (SANITIZER, kernel.link_flags)
        inputs = [Path(__file__), KERNELS / "parallel.pxd", *filter(None, [kernel.source])]
        digest = hashlib.sha256(repr(tools).encode() + b"".join(map(with_includes, inputs))).hexdigest()
        return BUILT / f"{kernel.name}-{digest[:16]}.so"

    def compile(self, kernel: Kernel, text: str) -> None:
        is_light = kernel.flags is SPELLED_OUT and self.is_gcc and kernel.path != "avx512"
        flags = [*FLAGS, *PATH_FLAGS[kernel.path], *(SPELLED_OUT_FOR_GCC if is_light else kernel.flags)]
        flags += [f"-I{KERNELS / folder}" for folder in ("", "exact", "vector")]
        if kernel.source:
            flags.append(f"-DPyInit_{kernel.source.stem}=PyInit_{kernel.name.rpartition('.')[2]}")
        with tempfile.TemporaryDirectory(dir=BUILT) as folder:
            built = self.link(text, folder, [*flags, *SANITIZER], [*kernel.link_flags, *SANITIZER])
            built.replace(self.kept(kernel))

    def can_build(self, text: str, flags: Sequence[str] = (), link_flags: Sequence[str] = ()) -> bool:
        with (
            tempfile.TemporaryDirectory() as folder,
            suppress(CCompilerError, ExecError, PlatformError, OSError),
        ):
            return self.link(f"{text}\nint probe(void) {{ return 0; }}\n", folder, flags, link_flags).exists()
        return False

    def link(self, text: str, folder: str, flags: Sequence[str], link_flags: Sequence[str]) -> Path:
        source, built = Path(folder, "kernel.c"), Path(folder, "kernel.so")
        source.write_text(text, "utf-8")
        objects = self.compiler.compile([str(source)], folder, extra_postargs=list(flags))
        self.compiler.link_shared_object(objects, str(built), extra_postargs=list(link_flags))
        return built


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
