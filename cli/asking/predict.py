from typing import Any

import click

from ..common import claim_outputs
from ..flags import count_option, quiet_option, table_output_option
from .lookahead import origin_options, write_predictions


@click.command("predict")
@origin_options
@count_option("--top", "Entities for each sequence.", 10)
@table_output_option
@quiet_option
def command(model_path: str, events_path: str, top: int, output: str, quiet: bool, **flags: Any) -> None:
    """Rank who acts next in each sequence.

    Entities are ranked by the events expected within the horizon from their base rate and from the
    sequence's events so far. What those events would trigger in turn is counted by `forecast`.

    \b
    Example:
      lazymhp predict data.model.parquet data.parquet --horizon 2h --at last --top 5
    """
    from lazymhp import Model
    from lazymhp.analysis.origin import forecast_origin
    from lazymhp.analysis.prediction.predict import predictions

    with claim_outputs([output], [model_path, events_path]):
        origin = forecast_origin(Model.load(model_path), events_path, **flags)
        write_predictions(origin, predictions(origin, top), output, quiet)
