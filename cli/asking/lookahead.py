"""What `predict` and `forecast` share: their options, and writing rows as they come."""

from collections.abc import Generator, Iterable
from contextlib import closing, nullcontext
from typing import TYPE_CHECKING

import click

from lazymhp.system.bar import wiped
from lazymhp.system.progress import Reporter, Status, stage
from lazymhp.system.units import plural

from ..common import note, note_written
from ..flags import events_argument, model_argument, sequence_option, stacked

if TYPE_CHECKING:
    import pyarrow as pa

    from lazymhp.analysis.origin import ForecastOrigin

origin_options = stacked(
    model_argument,
    events_argument,
    click.option(
        "--horizon",
        metavar="T",
        help="How far to look ahead: a number in the events' unit, or a duration such as 90m or 2d.  "
        "[default: three mean delays of the slowest timescale]",
    ),
    click.option(
        "--at",
        metavar="T",
        help="Where to look from: a number, an ISO date, or `last` for each sequence's last event. "
        "Later events are ignored.  [default: the end of each sequence's window]",
    ),
    sequence_option,
    click.option("--new-only", is_flag=True, help="Let an entity act at most once in a sequence."),
)


def write_predictions(
    origin: "ForecastOrigin", parts: Iterable[tuple[int, "pa.RecordBatch"]], output: str, quiet: bool
) -> None:
    """Write the rows as they come, under a progress bar. Each part brings the number of its sequences."""
    import sys

    from lazymhp.files.outputs import is_standard_output

    from ..tables import write_answer

    total = origin.events.n_sequences
    is_on_terminal = is_standard_output(output) and sys.stdout.isatty()

    def counted(report: Reporter) -> Generator["pa.RecordBatch", None, None]:
        report(status := Status("looking ahead", 0, total, " sequences"))
        for sequences, part in parts:
            report(status := status._replace(done=status.done + sequences))
            with wiped() if is_on_terminal else nullcontext():  # rows and the bar take turns
                yield part
                sys.stdout.flush()

    with stage("looking ahead") as report, closing(counted(report)) as rows:
        write_answer(rows, output, if_empty="no entity is left that could act.")
    note_written(f"the rows of {plural(total, 'sequence')}", output, quiet)
    for hint in origin.hints:
        note(f"hint: {hint}", quiet)
