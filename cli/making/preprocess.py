from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

from lazymhp.data.preprocess_options import PreprocessOptions
from lazymhp.errors import SettingError
from lazymhp.files.outputs import is_standard_output
from lazymhp.system.units import describe_time, plural

from ..common import beside, claim_outputs, note, print_json
from ..flags import flags_for, json_option, output_option, quiet_option

if TYPE_CHECKING:
    from lazymhp.data.preprocess import PreprocessSummary


@click.command("preprocess")
@click.argument("raw", nargs=-1, required=True)
@output_option("EVENTS", "The event table to write.  [default: RAW, ending in .parquet]")
@flags_for(PreprocessOptions.described())
@json_option
@quiet_option
def command(raw: tuple[str, ...], output: str | None, as_json: bool, quiet: bool, **flags: Any) -> None:
    """Turn raw files into an event table.

    RAW is one or more files or folders, or `-`: tables (delimited text, JSON, Parquet, Delta, xlsx), XES,
    QuakeML, cascades one a line, NetInf, NetRate, InfoPath, Memetracker or EasyTPP files, compressed or not.

    \b
    Examples:
      lazymhp preprocess raw.tsv.gz -o data.parquet
      lazymhp preprocess edges.txt --sequence-col 2 --entity-col 1 --time-col 3 --time-unit seconds
      lazymhp preprocess crimes.csv --sequence-col none --entity-col Ward --time-col Date+Time
      lazymhp preprocess cascades.txt --given-first --min-entity-events 5
    """
    options = PreprocessOptions.chosen_in(flags)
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
    if summary.time_zone and not options.time_zone:
        lines.append(
            f"Took the time zone {summary.time_zone}, which fits the input. --time-zone sets another."
        )
    if summary.duplicate_rows and not options.has_counts:
        fate = "Dropped" if options.drop_duplicates else "Kept"
        lines.append(f"{fate} {plural(summary.duplicate_rows, 'duplicate row')}.")
    if summary.cropped_events:
        lines.append(f"Dropped {plural(summary.cropped_events, 'event')} outside the windows.")
    if filtered := summary.dropped_events - summary.cropped_events:
        lines.append(f"Dropped {plural(filtered, 'event')} of rare entities or short sequences.")
    if history := summary.history_events:
        lines.append(f"Kept {plural(history, 'event')} as history, to excite but not be scored.")
    empty = f" ({summary.empty_sequences:,} empty)" if summary.empty_sequences else ""
    span = ""
    if summary.first_time is not None and summary.last_time is not None:
        ends = (round(time, 6) or time for time in (summary.first_time, summary.last_time))
        first, last = (describe_time(time, summary.dates) for time in ends)
        unit = f" {summary.time_unit}" if summary.time_unit and not summary.dates else ""
        span = f", from {first} to {last}{unit}"
    lines.append(
        f"Wrote {output}: {plural(summary.events, 'event')} of {plural(summary.entities, 'entity')} "
        f"in {plural(summary.sequences, 'sequence')}{empty}{span}."
    )
    return "\n".join(lines)
