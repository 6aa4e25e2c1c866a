"""`lazymhp forecast`."""

from contextlib import closing

import click

from ..common import claim_outputs, quiet_option, seed_option, table_output_option, threads_option
from .lookahead import outlook_options, write_outlook


@click.command("forecast")
@outlook_options
@click.option(
    "--draws",
    type=click.IntRange(1),
    default=1000,
    show_default=True,
    metavar="N",
    help="Simulated futures for each sequence.",
)
@click.option(
    "--max-events",
    type=click.IntRange(1),
    metavar="N",
    help="Stop a draw at this many events.  [default: 1,000,000, or 10,000 if the model is unstable]",
)
@seed_option
@threads_option
@table_output_option
@quiet_option
def command(
    model_path: str,
    events_path: str,
    horizon: str | None,
    at: str | None,
    sequence: tuple[str, ...],
    new_only: bool,
    draws: int,
    max_events: int | None,
    seed: int,
    threads: int | None,
    output: str,
    quiet: bool,
) -> None:
    """Estimate how many more events will come.

    Continues each sequence many times by simulation, and gives the mean number of further events within the
    horizon, with its 5%, 50% and 95% quantiles.

    \b
    Example:
      lazymhp forecast data.model.parquet data.parquet --horizon 2d --at last
    """
    from lazymhp import Model
    from lazymhp.analysis.outlook import look_ahead
    from lazymhp.analysis.prediction.forecast import forecasts

    with claim_outputs([output], [model_path, events_path]):
        model = Model.load(model_path)
        outlook = look_ahead(
            model, events_path, horizon=horizon, at=at, sequence=sequence or None, new_only=new_only
        )
        with closing(forecasts(outlook, draws, max_events, seed, threads)) as parts:
            write_outlook(outlook, parts, output, quiet)
