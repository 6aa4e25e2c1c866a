"""`lazymhp predict`."""

import click

from ..common import claim_outputs, quiet_option, table_output_option
from .lookahead import outlook_options, write_outlook


@click.command("predict")
@outlook_options
@click.option(
    "--top",
    type=click.IntRange(1),
    default=10,
    show_default=True,
    metavar="N",
    help="Entities for each sequence.",
)
@table_output_option
@quiet_option
def command(
    model_path: str,
    events_path: str,
    horizon: str | None,
    at: str | None,
    sequence: tuple[str, ...],
    new_only: bool,
    top: int,
    output: str,
    quiet: bool,
) -> None:
    """Rank who acts next in each sequence.

    Entities are ranked by the events expected within the horizon from their base rate and from the
    sequence's events so far. What those events would trigger in turn is counted by `forecast`.

    \b
    Example:
      lazymhp predict data.model.parquet data.parquet --horizon 2h --at last --top 5
    """
    from lazymhp import Model
    from lazymhp.analysis.outlook import look_ahead
    from lazymhp.analysis.prediction.predict import predictions

    with claim_outputs([output], [model_path, events_path]):
        model = Model.load(model_path)
        outlook = look_ahead(
            model, events_path, horizon=horizon, at=at, sequence=sequence or None, new_only=new_only
        )
        write_outlook(outlook, predictions(outlook, top), output, quiet)
