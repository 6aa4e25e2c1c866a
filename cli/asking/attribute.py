from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from lazymhp.files.outputs import is_standard_output
from lazymhp.system.units import plural

from ..common import claim_outputs, note
from ..flags import (
    count_option,
    events_argument,
    model_argument,
    quiet_option,
    sequence_option,
    table_output_option,
    threads_option,
)

if TYPE_CHECKING:
    import pyarrow as pa


@click.command("attribute")
@model_argument
@events_argument
@sequence_option
@count_option(
    "--candidates",
    "Look for a parent among the last N entities to act, and each factor's strongest event."
    "  [default: all, or on large data at least 128]",
)
@threads_option
@table_output_option
@quiet_option
def command(model_path: str, events_path: str, output: str, quiet: bool, **flags: Any) -> None:
    """Explain each event: background, or which parent.

    Gives the probability that nothing triggered the event, and the single earlier event that most likely did.

    \b
    Example:
      lazymhp attribute data.model.parquet data.parquet -o causes.parquet
    """
    from lazymhp import Model
    from lazymhp.analysis.attribute import attributions
    from lazymhp.columns.arrays import to_numpy

    from ..tables import write_answer

    events, background = 0, 0.0

    def counted(parts: Iterator["pa.RecordBatch"]) -> Iterator["pa.RecordBatch"]:
        nonlocal events, background
        for part in parts:
            events += len(part)
            background += to_numpy(part["background_probability"]).sum()
            yield part

    with claim_outputs([output], [model_path, events_path]):
        write_answer(
            counted(attributions(Model.load(model_path), events_path, **flags)),
            output,
            if_empty="these sequences have no scored event of an entity that the model knows.",
        )
    if not is_standard_output(output):
        share = f"; the model credits {1 - background / events:.1%} to earlier events" if events else ""
        note(f"Wrote {plural(events, 'event')} to {output}{share}.", quiet)
