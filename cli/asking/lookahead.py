"""What `predict` and `forecast` share: their options, and writing rows as they come."""

from collections.abc import Callable, Generator, Iterable
from contextlib import closing, nullcontext
from typing import TYPE_CHECKING, Any

import click

from lazymhp.system.progress import Report, Status, stage

from ..bar import wiped
from ..common import note

if TYPE_CHECKING:
    import pyarrow as pa

    from lazymhp.analysis.outlook import Outlook

sequence_option = click.option(
    "--sequence", multiple=True, metavar="NAME", help="Only this sequence; may be repeated.  [default: all]"
)
_OPTIONS = [
    click.argument("model_path", metavar="MODEL"),
    click.argument("events_path", metavar="EVENTS"),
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
]


def outlook_options(function: Callable[..., Any]) -> Callable[..., Any]:
    for option in reversed(_OPTIONS):
        function = option(function)
    return function


def write_outlook(
    outlook: "Outlook", parts: Iterable[tuple[int, "pa.RecordBatch"]], output: str, quiet: bool
) -> None:
    import sys

    from lazymhp.files.outputs import is_standard_output
    from lazymhp.files.results import write_table
    from lazymhp.system.units import plural

    total = outlook.events.n_sequences
    is_on_terminal = is_standard_output(output) and sys.stdout.isatty()

    def counted(report: Report) -> Generator["pa.RecordBatch", None, None]:
        report(status := Status("looking ahead", 0, total, " sequences"))
        for sequences, part in parts:
            report(status := status._replace(done=status.done + sequences))
            with wiped() if is_on_terminal else nullcontext():  # rows and the bar take turns
                yield part
                sys.stdout.flush()

    with stage("looking ahead") as report, closing(counted(report)) as rows:
        write_table(rows, output)
    if not is_standard_output(output):
        note(f"Wrote the rows of {plural(total, 'sequence')} to {output}.", quiet)
    for hint in outlook.hints:
        note(f"hint: {hint}", quiet)
