"""What follows a fit from epoch to epoch: the progress bar and the log."""

import json
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from lazymhp.outputs import is_stream, whole_output
from lazymhp.training.loop import Progress, Solver, Watcher
from lazymhp.training.settings import Settings


def _ignore(progress: Progress, solver: Solver) -> None:
    pass


@contextmanager
def epoch_bar(settings: Settings, quiet: bool) -> Iterator[Watcher]:
    if quiet or not sys.stderr.isatty():
        yield _ignore
        return
    from tqdm import tqdm

    left = "at most {remaining}" if settings.tol else "{remaining}"
    layout = "epoch {n}/{total} |{bar}| {elapsed} gone, " + left + " left{postfix}"
    with tqdm(total=settings.epochs, bar_format=layout, leave=False, dynamic_ncols=True) as bar:

        def advance(progress: Progress, solver: Solver) -> None:
            bar.set_postfix_str(f"log-likelihood {progress.scores[-1].log_likelihood:.4f}", refresh=False)
            bar.update(progress.epochs - bar.n)

        yield advance


@contextmanager
def epoch_log(path: str | None) -> Iterator[Watcher]:
    """A pipe gets each line as its epoch ends. A file, like every output, appears when it is whole."""
    if path is None:
        yield _ignore
        return
    lines: list[bytes] = []

    def add(progress: Progress, solver: Solver) -> None:
        lines.append(_log_line(progress))
        if is_stream(path):
            file.write(lines.pop())
            file.flush()

    with whole_output(path) as file:
        yield add
        file.writelines(lines)


def _log_line(progress: Progress) -> bytes:
    score, gain = progress.scores[-1], progress.recent_gain()
    record = {
        "epoch": progress.epochs,
        "log_likelihood_per_event": score.log_likelihood,
        "objective_per_event": score.objective,
        "recent_gain": gain if math.isfinite(gain) else None,
        "seconds": round(progress.seconds, 6),
    }
    return json.dumps(record).encode() + b"\n"
