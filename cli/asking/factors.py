import click

from lazymhp.system.units import plural

from ..common import claim_outputs, note_written
from ..flags import count_option, model_argument, quiet_option, table_output_option


@click.command("factors")
@model_argument
@count_option("--top", "Entities on each side of each factor.", 10)
@table_output_option
@quiet_option
def command(model_path: str, top: int, output: str, quiet: bool) -> None:
    """List the entities that drive each factor, and those that respond to it.

    On the influence side, the weight is the number of events at others that one of the entity's events
    triggers through the factor. On the susceptibility side, it is the entity's part of the factor's
    response. `mean_delay` is in the model's time unit, and `share` is the fraction of all events that the
    factor triggers.

    \b
    Example:
      lazymhp factors data.model.parquet --top 5
    """
    from lazymhp import Model, factors

    from ..tables import write_answer

    with claim_outputs([output], [model_path]):
        model = Model.load(model_path)
        write_answer(
            factors(model, top=top),
            output,
            unit=model.time_unit,
            if_empty="the model has no link, so no factor carries any.",
        )
    note_written(f"the top entities of {plural(model.dim, 'factor')}", output, quiet)
