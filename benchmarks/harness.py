"""What every benchmark shares: capped child processes, repeats in turn, ratios, and a table of verdicts.

    times = in_turn({"ours": lambda: run(lazymhp("info", path)).seconds, "theirs": ...}, repeats=5)
    table = Table("Reading")
    table.add("ours ÷ theirs", ratio(times["ours"], times["theirs"]), at_most=2)
    table.finish()

Generated data and the peers' environments are kept in `.cache/`, or in $LAZYMHP_BENCH_CACHE.
"""

import json
import os
import platform
import re
import signal
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

ROOT = Path(__file__).resolve().parent.parent
CACHE = Path(os.environ.get("LAZYMHP_BENCH_CACHE") or ROOT / ".cache").resolve()
RESULTS = ROOT / "results"
RELEASES = {"0.1.0": "db39776", "0.2.0": "6f55c73"}
MB, GB = 10**6, 10**9

_THREAD_VARIABLES = ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"]
_OUT_OF_MEMORY = re.compile(r"MemoryError|bad_alloc|out of memory|not enough memory|allocat", re.IGNORECASE)

Key = TypeVar("Key")
Value = TypeVar("Value")


class Failed(Exception):
    """A command did not finish."""


class RanOut(Failed):
    """A command hit its cap. The message, such as "out of memory (8 GB)", is fit for a table."""


@dataclass(frozen=True)
class Run:
    seconds: float  # wall time, from fork to exit
    cpu_seconds: float
    peak_bytes: int  # resident memory of the largest single process
    stdout: str
    stderr: str

    def json(self) -> Any:
        """What the command printed: one JSON value, alone or as the last line."""
        try:
            return json.loads(self.stdout)
        except ValueError:
            return json.loads(self.stdout.splitlines()[-1])


def lazymhp(*arguments: object) -> list[str]:
    """The command line for the lazymhp that is installed beside this Python."""
    return [str(Path(sys.executable).with_name("lazymhp")), *map(str, arguments)]


def run(
    command: Sequence[object],
    *,
    max_seconds: float | None = None,
    max_bytes: float | None = None,
    threads: int | None = None,
    env: Mapping[str, str] | None = None,
) -> Run:
    """Run a command in the project's root. `max_bytes` caps address space, `threads` OpenMP and BLAS."""
    words = [str(word) for word in command]
    settings = dict.fromkeys(_THREAD_VARIABLES, str(threads)) if threads else {}
    # Without cached bytecode each start would compile its imports, which no installed program does.
    settings["PYTHONDONTWRITEBYTECODE"] = ""
    with tempfile.NamedTemporaryFile("r") as report:
        launcher = [sys.executable, "-I", "-S", str(Path(__file__).with_name("launcher.py"))]
        done = subprocess.run(
            [*launcher, report.name, str(max_seconds or 0), str(int(max_bytes or 0)), *words],
            cwd=ROOT,
            env={**os.environ, **settings, **(env or {})},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            check=True,
        )
        status, timed_out, seconds, cpu_seconds, peak_bytes = map(float, report.read().split())
    if timed_out:
        raise RanOut(f"out of time ({max_seconds:g} s)")
    if status and max_bytes:
        # Native code that does not check its allocations crashes without a word.
        crashed_when_full = -status in (signal.SIGSEGV, signal.SIGABRT) and peak_bytes > max_bytes / 2
        if crashed_when_full or _OUT_OF_MEMORY.search(done.stderr[-2000:]):
            raise RanOut(f"out of memory ({max_bytes / GB:g} GB)")
    if status:
        raise Failed(f"`{' '.join(words)}` ended with status {status:g}:\n{done.stderr[-2000:]}")
    return Run(seconds, cpu_seconds, int(peak_bytes), done.stdout, done.stderr)


def in_turn(contenders: Mapping[Key, Callable[[], Value]], repeats: int = 3) -> dict[Key, list[Value]]:
    """Call each contender once a round, so that a slow spell of the machine falls on all of them."""
    results: dict[Key, list[Value]] = {name: [] for name in contenders}
    for _ in range(repeats):
        for name, contender in contenders.items():
            results[name].append(contender())
    return results


@dataclass(frozen=True)
class Figure:
    """A median, or a ratio of medians, with the least and the greatest value of any one round."""

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        spread = f" ({number(self.low)} to {number(self.high)})" if self.low != self.high else ""
        return number(self.value) + spread


def median(samples: Sequence[float], *, scale: float = 1) -> Figure:
    return Figure(statistics.median(samples) * scale, min(samples) * scale, max(samples) * scale)


def ratio(above: Sequence[float], below: Sequence[float]) -> Figure:
    """Of two contenders' samples from `in_turn`."""
    rounds = [a / b for a, b in zip(above, below, strict=True)]
    return Figure(statistics.median(above) / statistics.median(below), min(rounds), max(rounds))


def number(value: float) -> str:
    """Three significant digits, and no exponent for large values."""
    return f"{float(f'{value:.3g}'):,.0f}" if abs(value) >= 100 else f"{value:.3g}"


class Table:
    """Measures beside their targets. Rows show on standard error as they come; `finish` prints the table."""

    def __init__(self, title: str) -> None:
        self.title = title
        self.rows: list[list[str]] = []

    def add(
        self,
        measure: str,
        result: Figure | float | str,
        *,
        unit: str = "",
        at_most: float | None = None,
        at_least: float | None = None,
    ) -> None:
        """A text for `result` says why there is no figure: skipped, or a peer ran out."""
        bounds = {"at most": at_most, "at least": at_least}
        target = ", ".join(f"{words} {bound:,g}" for words, bound in bounds.items() if bound is not None)
        if isinstance(result, str):
            shown, verdict = result, "not measured" if target else ""
        else:
            figure = result if isinstance(result, Figure) else Figure(result, result, result)
            value = figure.value
            met = (at_most is None or value <= at_most) and (at_least is None or value >= at_least)
            shown, verdict = f"{figure} {unit}".strip(), ("met" if met else "MISSED") if target else ""
        self.rows.append([measure, shown, f"{target} {unit}".strip() if target else "", verdict])
        note(f"{measure}: {shown} {verdict}")

    def finish(self) -> None:
        """Print the table as Markdown, and keep a copy in results/."""
        rows = markdown(["measure", "result", "target", "verdict"], self.rows)
        publish(self.title, f"{rows}\n\n{hardware()}")


def markdown(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)


def publish(title: str, body: str) -> None:
    text = f"## {title}\n\n{body}\n"
    print(f"\n{text}", flush=True)
    RESULTS.mkdir(exist_ok=True)
    (RESULTS / f"{re.sub(r'[^a-z0-9]+', '-', title.lower()).strip('-')}.md").write_text(text, "utf-8")


def note(message: str) -> None:
    print(f"  {message}", file=sys.stderr, flush=True)


def hardware() -> str:
    details = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", details.read_text()) if details.exists() else None
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    cpu = named[1] if named else platform.machine()
    return f"{os.cpu_count()} cores of {cpu}, {memory:.0f} GiB, {platform.system()}"


def peer_python(name: str, *installs: Sequence[str]) -> Path:
    """The Python of a venv kept for peers. Each of `installs` is the arguments of one `pip install`."""
    folder = CACHE / f"venv-{name}"
    python, stamp, wanted = folder / "bin/python", folder / "installed.json", json.dumps(installs)
    if not stamp.exists() or stamp.read_text() != wanted:
        note(f"installing {name} into {folder}")
        run([sys.executable, "-m", "venv", folder])
        for arguments in installs:
            run([python, "-m", "pip", "install", "--quiet", "--no-compile", *arguments])
        stamp.write_text(wanted)
    return python


def released_lazymhp(version: str) -> str:
    """The command of a release, built from this repository's history."""
    return str(peer_python(version, [f"git+{ROOT.as_uri()}@{RELEASES[version]}"]).with_name("lazymhp"))


def installed_lazymhp() -> str:
    """The last commit, installed as the release is: an editable install beside Dask starts more slowly."""
    commit = run(["git", "-C", ROOT, "rev-parse", "HEAD"]).stdout.strip()
    return str(
        peer_python(
            "current", [source := f"git+{ROOT.as_uri()}@{commit}"], ["--force-reinstall", "--no-deps", source]
        ).with_name("lazymhp")
    )


def keep(name: str, value: object) -> None:
    """Store one piece of a part's results, so that another piece can be run again without it."""
    path = RESULTS / "pieces" / f"{name}.json"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(value))


def kept(name: str) -> Any:
    """What `keep` stored, or None."""
    path = RESULTS / "pieces" / f"{name}.json"
    return json.loads(path.read_text()) if path.exists() else None
