from typing import Any

import click

from ..common import claim_outputs, note_written
from ..flags import (
    count_option,
    events_argument,
    model_argument,
    quiet_option,
    sequence_option,
    table_output_option,
    threads_option,
)


@click.command("intensity")
@model_argument
@events_argument
@sequence_option
@click.option("--entity", metavar="NAME", help="The rate of this entity.  [default: the sum over all]")
@click.option(
    "--from",
    "from_",
    metavar="T",
    help="The first time: a number or an ISO date.  [default: the window's start]",
)
@click.option("--to", metavar="T", help="The last time.  [default: the window's end]")
@count_option("--points", "Evenly spaced times for each sequence.", 200)
@threads_option
@table_output_option
@quiet_option
def command(model_path: str, events_path: str, output: str, quiet: bool, **flags: Any) -> None:
    """Trace the rate of events through time.

    Gives the intensity at each time, from the events before it, and the part of it that is background.

    \b
    Example:
      lazymhp intensity data.model.parquet data.parquet --sequence s17 --points 500
    """
    from lazymhp import Model
    from lazymhp.analysis.intensity import intensities

    from ..tables import write_answer

    with claim_outputs([output], [model_path, events_path]):
        write_answer(intensities(Model.load(model_path), events_path, **flags), output)
    note_written("the intensities", output, quiet)
