"""The log of `train`: a line for each epoch."""

import json
import math
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from lazymhp.files.outputs import explained_failure, is_standard_output, is_stream, whole_output
from lazymhp.training.loop import Progress, Solver, Watcher


@contextmanager
def epoch_log(path: str | None) -> Iterator[Watcher]:
    """Yield a watcher that logs each epoch as a JSON line.

    A pipe gets each line as its epoch ends. A file, like every output, appears when it is whole.
    """
    if path is None:
        yield lambda progress, solver: None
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
