"""What follows a fit from epoch to epoch: the progress bar and the log."""

import json
import math
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from lazymhp.outputs import explained_failure, is_standard_output, is_stream, whole_output
from lazymhp.training.loop import Progress, Solver, Watcher
from lazymhp.training.settings import Settings

_WIDTH_IF_UNKNOWN = 80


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
    # The terminals of some containers and remote shells report a size of zero, on which tqdm shows nothing.
    has_size = all(os.get_terminal_size(sys.stderr.fileno()))
    size = {"dynamic_ncols": True} if has_size else {"ncols": _WIDTH_IF_UNKNOWN, "nrows": 24}
    with ExitStack() as stack:
        bars: list[tqdm] = []

        def advance(progress: Progress, solver: Solver) -> None:
            scores = f"log-likelihood {progress.scores[-1].log_likelihood:.4f}"
            scores += f", valid {progress.valid_scores[-1]:.4f}" if progress.valid_scores else ""
            # It opens after an epoch, so that neither reading nor resumed epochs count toward the pace.
            if not bars:
                options = {"total": settings.epochs, "initial": progress.epochs, "postfix": scores, **size}
                bars.append(stack.enter_context(tqdm(bar_format=layout, leave=False, **options)))
            bars[0].set_postfix_str(scores, refresh=False)
            bars[0].update(progress.epochs - bars[0].n)

        yield advance


@contextmanager
def epoch_log(path: str | None) -> Iterator[Watcher]:
    """A pipe gets each line as its epoch ends. A file, like every output, appears when it is whole."""
    if path is None:
        yield _ignore
        return
    lines: list[bytes] = []
    with ExitStack() as stack:
        stream = sys.stdout.buffer if is_standard_output(path) else None
        if stream is None and is_stream(path):
            with explained_failure(path):
                stream = stack.enter_context(open(path, "ab", buffering=0))

        def add(progress: Progress, solver: Solver) -> None:
            # After a checkpoint is resumed, the first call brings the earlier epochs too.
            new = [_log_line(progress, epoch) for epoch in range(len(lines) + 1, progress.epochs + 1)]
            lines.extend(new)
            if stream is not None:
                with explained_failure(path):
                    stream.write(b"".join(new))
                    stream.flush()

        yield add
    if stream is None:
        with whole_output(path) as file:
            file.writelines(lines)


def _log_line(progress: Progress, epoch: int) -> bytes:
    score, gain = progress.scores[epoch - 1], progress.recent_gain(epoch)
    record = {
        "epoch": epoch,
        "log_likelihood_per_event": score.log_likelihood,
        "objective_per_event": score.objective,
        "recent_gain": gain if math.isfinite(gain) else None,
        "seconds": round(progress.times[epoch - 1], 6),
    }
    if progress.valid_scores:
        record["valid_log_likelihood_per_event"] = progress.valid_scores[epoch - 1]
    return json.dumps(record).encode() + b"\n"
