"""What `predict` and `forecast` share: their options, and writing rows as they come."""

from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

import click

from .common import note

if TYPE_CHECKING:
    import pyarrow as pa

    from lazymhp.analysis.selection import Outlook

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

    from tqdm import tqdm

    from lazymhp.outputs import is_standard_output
    from lazymhp.tables import write_table
    from lazymhp.units import plural

    total = outlook.events.n_sequences
    # A bar would be torn by rows on the same terminal.
    hidden = quiet or (is_standard_output(output) and sys.stdout.isatty())

    def counted() -> Iterator["pa.RecordBatch"]:
        with tqdm(total=total, unit=" sequences", delay=1, leave=False, disable=hidden or None) as bar:
            for sequences, part in parts:
                bar.update(sequences)
                yield part

    write_table(counted(), output)
    if not is_standard_output(output):
        note(f"Wrote the rows of {plural(total, 'sequence')} to {output}.", quiet)
    for hint in outlook.hints:
        note(f"hint: {hint}", quiet)
