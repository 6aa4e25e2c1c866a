from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from lazymhp.errors import SettingError
from lazymhp.files.outputs import is_standard_output
from lazymhp.system.units import describe_duration, plural

from ..common import claim_outputs, note, print_json
from ..flags import count_option, json_option, output_option, quiet_option, seed_option, threads_option

if TYPE_CHECKING:
    import pyarrow as pa

    from lazymhp import Events

_DEFAULT_ENTITIES = 200
_ROWS_AT_ONCE = 1 << 18  # bounds the memory of writing text


@click.command("simulate")
@click.argument("model_path", metavar="[MODEL]", required=False)
@output_option(
    "EVENTS",
    "Where to write the event table; a name that ends in .tsv or .csv gets plain rows, without windows."
    "  [default: TSV on standard output]",
)
@count_option(
    "--sequences",
    "Sequences to draw.  [default: as in training; else 10 for each entity, from 2,000 to 500,000]",
)
@click.option(
    "--duration",
    metavar="T",
    help="Length of each sequence, such as 100 or 2d.  [default: as in training; else the time of 5 "
    "background events]",
)
@count_option(
    "--entities", f"Size of the random model that is used without MODEL.  [default: {_DEFAULT_ENTITIES}]"
)
@click.option("--save-model", metavar="FILE", help="Also write the model that the events were drawn from.")
@click.option("--new-only", is_flag=True, help="Let an entity act at most once in a sequence.")
@count_option(
    "--max-events", "End a sequence at this many events.  [default: no cap, unless the model is unstable]"
)
@seed_option
@threads_option
@json_option
@quiet_option
def command(
    model_path: str | None,
    output: str | None,
    entities: int | None,
    save_model: str | None,
    as_json: bool,
    quiet: bool,
    **flags: Any,
) -> None:
    """Draw events from a model.

    Without MODEL, a random one is made: people in eight communities, whose names give their community, with
    time in hours.

    \b
    Examples:
      lazymhp simulate -o demo.tsv
      lazymhp simulate data.model.parquet --sequences 1000 --duration 30d -o drawn.parquet
    """
    from lazymhp import Model
    from lazymhp.analysis.prediction.random_model import community_model
    from lazymhp.analysis.prediction.simulate import simulate
    from lazymhp.files.results import file_ending, write_table

    if model_path is not None and entities is not None:
        raise SettingError("--entities sizes the random model, so it cannot go with MODEL. Leave one out.")
    is_text = output is None or file_ending(output) in (".tsv", ".csv", ".txt")
    output = "-" if output is None else output
    is_binary = not is_text or (save_model is not None and is_standard_output(save_model))
    with claim_outputs([output, save_model], [model_path], binary=is_binary):
        if model_path is None:
            model = community_model(entities or _DEFAULT_ENTITIES, flags["seed"])
        else:
            model = Model.load(model_path)
        events = simulate(model, **flags)
        if save_model is not None:
            model.save(save_model)
        if is_text:
            write_table(_plain_rows(events), output)
        else:
            events.save(output)
    longest = float((events.end - events.start).max())
    if as_json:
        sizes = {"events": events.n_events, "sequences": events.n_sequences, "entities": events.n_entities}
        print_json(sizes | {"duration": longest, "time_unit": events.time_unit}, [output, save_model])
    else:
        note(
            f"Drew {plural(events.n_events, 'event')} of {plural(events.n_entities, 'entity')} in "
            f"{plural(events.n_sequences, 'sequence')} of {describe_duration(longest, events.time_unit)}"
            + (f", with times in {events.time_unit}" if is_text and events.time_unit else "")
            + ("." if is_standard_output(output) else f": {output}"),
            quiet,
        )
    if is_text and (empty := int((events.lengths() == 0).sum())):
        note(f"Plain rows leave out {plural(empty, 'empty sequence')}; a .parquet output keeps them.", quiet)


def _plain_rows(events: "Events") -> Iterator["pa.RecordBatch"]:
    """Yield the events as rows of sequence, entity, time and any mark, without their windows."""
    import numpy as np
    import pyarrow as pa

    from lazymhp.columns.arrays import take_names, to_arrow

    sequence = events.for_each_event(np.arange(events.n_sequences, dtype=np.int32))
    for first in range(0, max(events.n_events, 1), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        columns = [
            take_names(events.sequence_names, sequence[rows]),
            take_names(events.entity_names, events.entity[rows]),
            to_arrow(events.time[rows]),
        ]
        if events.mark is not None:
            is_given = ~np.isnan(mark := events.mark[rows])
            names = events.mark_names
            values = to_arrow(mark if names is None else np.nan_to_num(mark).astype(int), is_given)
            columns.append(values if names is None else names.take(values))
        yield pa.RecordBatch.from_arrays(columns, ["sequence", "entity", "time", "mark"][: len(columns)])
