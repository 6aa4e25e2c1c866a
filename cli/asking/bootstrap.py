from typing import Any

import click

from lazymhp.files.outputs import is_standard_output

from ..common import claim_outputs, note
from ..flags import (
    events_argument,
    model_argument,
    quiet_option,
    seed_option,
    table_output_option,
    threads_option,
)


@click.command("bootstrap")
@model_argument
@events_argument
@click.option(
    "--draws",
    type=int,
    default=30,
    show_default=True,
    metavar="N",
    help="Resamples to fit, at least 5. More give steadier intervals.",
)
@seed_option
@threads_option
@table_output_option
@quiet_option
def command(model_path: str, events_path: str, output: str, quiet: bool, **flags: Any) -> None:
    """Give intervals for a model's main figures.

    Gives 95% intervals for the branching ratio, the median delay, the triggered share, and the multipliers of
    `place` and `marks`. EVENTS are the training events. Their sequences, or blocks of time if there are few,
    are resampled, and the model is fitted again to each draw. An interval also allows for the fit's bias, so
    it is often lopsided.

    \b
    Example:
      lazymhp bootstrap data.model.parquet data.parquet
    """
    from lazymhp import Model
    from lazymhp.analysis.links.branching_ratio import is_spectral_radius
    from lazymhp.api.bootstrapping import bootstrap

    from ..tables import write_answer

    with claim_outputs([output], [model_path, events_path]):
        model = Model.load(model_path)
        write_answer(bootstrap(model, events_path, **flags), output)
    where = "These are 95% intervals" if is_standard_output(output) else f"Wrote 95% intervals to {output}"
    unit = model.time_unit or "the events' time unit"
    ratio = "the spectral radius" if is_spectral_radius(model) else "an observed event's direct children"
    note(f"{where}. The branching ratio is {ratio}, and the delay is in {unit}.", quiet)
