from contextlib import closing
from typing import Any

import click

from ..common import claim_outputs
from ..flags import (
    calibrate_option,
    count_option,
    quiet_option,
    seed_option,
    table_output_option,
    threads_option,
)
from .lookahead import origin_options, write_predictions


@click.command("forecast")
@origin_options
@calibrate_option
@count_option("--draws", "Simulated futures for each sequence.", 1000)
@count_option(
    "--max-events",
    "Stop a draw at this many events.  [default: 1,000,000, or 10,000 if the model is unstable]",
)
@seed_option
@threads_option
@table_output_option
@quiet_option
def command(model_path: str, events_path: str, output: str, quiet: bool, **flags: Any) -> None:
    """Estimate how many more events will come.

    Continues each sequence many times by simulation, and gives the mean number of further events within the
    horizon, with its 5%, 50% and 95% quantiles. These hold only if the model is true; --calibrate corrects
    them by a backtest.

    \b
    Example:
      lazymhp forecast data.model.parquet data.parquet --horizon 2d --at last
      lazymhp forecast past.model.parquet today.parquet --horizon 2d --calibrate past.parquet
    """
    from lazymhp import Model
    from lazymhp.analysis.origin import forecast_origin
    from lazymhp.analysis.prediction.forecast import forecasts

    with claim_outputs([output], [model_path, events_path, flags["calibrate"]]):
        drawing = {name: flags.pop(name) for name in ("draws", "max_events", "seed", "threads", "calibrate")}
        origin = forecast_origin(Model.load(model_path), events_path, **flags)
        with closing(forecasts(origin, **drawing)) as parts:
            write_predictions(origin, parts, output, quiet)
