"""`lazymhp preprocess`"""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

from lazymhp.data.preprocess_options import FORMATS, PreprocessOptions
from lazymhp.errors import SettingError
from lazymhp.files.outputs import is_standard_output
from lazymhp.system.units import SECONDS_IN, describe_time, plural

from ..common import beside, claim_outputs, json_option, note, print_json, quiet_option

if TYPE_CHECKING:
    from lazymhp.data.preprocess import PreprocessSummary


@click.command("preprocess")
@click.argument("raw", nargs=-1, required=True)
@click.option(
    "-o", "--output", metavar="EVENTS", help="The event table to write.  [default: RAW, ending in .parquet]"
)
@click.option(
    "--format",
    type=click.Choice(FORMATS, case_sensitive=False),
    default="auto",
    show_default=True,
    help="The format, if the one found from the content is wrong.",
)
@click.option(
    "--sequence-col",
    metavar="C",
    help="The sequence's column: a header name, a number counted from 1, or `none` if all is one sequence.",
)
@click.option("--entity-col", metavar="C", help="The entity's column.")
@click.option("--time-col", metavar="C", help="The time's column.")
@click.option(
    "--time-format",
    metavar="F",
    help="A pattern such as %d/%m/%Y; or day-first, month-first, year-first, decimal-comma, "
    "decimal-point, duration, excel.",
)
@click.option("--time-unit", metavar="U", help=f"The unit of numeric times: {', '.join(SECONDS_IN)}.")
@click.option("--delimiter", metavar="S", help="What separates cells; `tab` and `space` name those.")
@click.option("--encoding", metavar="E", help="The text's encoding, such as cp1251.")
@click.option("--sheet", metavar="S", help="The sheet of a workbook: its name, or a number counted from 1.")
@click.option(
    "--start",
    metavar="T",
    help="Where windows start: a time, or each sequence's `first` or `last`. Earlier events become history."
    "  [default: the first time]",
)
@click.option(
    "--end",
    metavar="T",
    help="Where windows end, likewise. Later events are dropped.  [default: the last time]",
)
@click.option(
    "--start-col",
    metavar="C",
    help="A column with the start of each sequence's window, or `none`.  [default: `start`]",
)
@click.option("--end-col", metavar="C", help="A column with its end, likewise.  [default: `end`]")
@click.option(
    "--given-first", is_flag=True, help="Start each window just after the sequence's first time, its seed."
)
@click.option("--min-sequence-events", type=int, default=0, metavar="N", help="Drop shorter sequences.")
@click.option("--min-entity-events", type=int, default=0, metavar="N", help="Drop rarer entities.")
@click.option("--drop-duplicates", is_flag=True, help="Keep one of rows equal in sequence, entity and time.")
@click.option(
    "--on-bad-row",
    type=click.Choice(["error", "skip"], case_sensitive=False),
    default="error",
    show_default=True,
    help="Stop at a bad row, or count it and go on.",
)
@click.option(
    "--memory-limit",
    default="2G",
    show_default=True,
    metavar="SIZE",
    help="Memory to work in. What does not fit goes to temporary files in TMPDIR.",
)
@json_option
@quiet_option
def command(raw: tuple[str, ...], output: str | None, as_json: bool, quiet: bool, **flags: Any) -> None:
    """Turn raw files into an event table.

    RAW is one or more files or folders, or `-`: tables (delimited text, JSON Lines, Parquet, xlsx), cascades
    one a line, NetInf, NetRate, InfoPath, Memetracker or EasyTPP files, compressed or not.

    \b
    Examples:
      lazymhp preprocess raw.tsv.gz -o data.parquet
      lazymhp preprocess edges.txt --sequence-col 2 --entity-col 1 --time-col 3 --time-unit seconds
      lazymhp preprocess cascades.txt --given-first --min-entity-events 5
    """
    options = PreprocessOptions(**flags)
    if output is None and len(raw) > 1:
        raise SettingError("several inputs make one event table. Name it with -o.")
    output = beside(raw[0], ".parquet") if output is None else output
    with claim_outputs([output], raw, binary=True):
        from lazymhp.data.preprocess import preprocess

        summary = preprocess(raw, output, options)
    note(_in_words(summary, options, "standard output" if is_standard_output(output) else output), quiet)
    if as_json:
        print_json(asdict(summary) | {"output": output}, [output])


def _in_words(summary: "PreprocessSummary", options: PreprocessOptions, output: str) -> str:
    files_by_reading: dict[str, list[str]] = {}
    for source in summary.inputs:
        files_by_reading.setdefault(source["read_as"] or "empty", []).append(source["file"])
    lines = [
        f"Read {files[0]}{f' and {len(files) - 1:,} more' * (len(files) > 1)} as {read_as}."
        for read_as, files in files_by_reading.items()
    ]
    if summary.duplicate_rows:
        fate = "Dropped" if options.drop_duplicates else "Kept"
        lines.append(f"{fate} {plural(summary.duplicate_rows, 'duplicate row')}.")
    if summary.cropped_events:
        lines.append(f"Dropped {plural(summary.cropped_events, 'event')} outside the windows.")
    if filtered := summary.dropped_events - summary.cropped_events:
        lines.append(f"Dropped {plural(filtered, 'event')} of rare entities or short sequences.")
    if summary.history_events:
        lines.append(
            f"Kept {plural(summary.history_events, 'event')} as history, to excite but not be scored."
        )
    empty = f" ({summary.empty_sequences:,} empty)" if summary.empty_sequences else ""
    span = ""
    if summary.first_time is not None and summary.last_time is not None:
        first, last = (describe_time(time, summary.dates) for time in (summary.first_time, summary.last_time))
        unit = f" {summary.time_unit}" if summary.time_unit and not summary.dates else ""
        span = f", from {first} to {last}{unit}"
    lines.append(
        f"Wrote {output}: {plural(summary.events, 'event')} of {plural(summary.entities, 'entity')} "
        f"in {plural(summary.sequences, 'sequence')}{empty}{span}."
    )
    return "\n".join(lines)
