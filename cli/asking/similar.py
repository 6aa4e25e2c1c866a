import click

from lazymhp.system.units import plural

from ..common import claim_outputs, note_written
from ..flags import SIDES, choice_option, count_option, model_argument, quiet_option, table_output_option


@click.command("similar")
@model_argument
@click.argument("name")
@choice_option("--side", SIDES, "Compare what entities drive, what they respond to, or both.")
@count_option("--top", "How many entities.", 10)
@table_output_option
@quiet_option
def command(model_path: str, name: str, side: str, top: int, output: str, quiet: bool) -> None:
    """List the entities most like NAME, by the cosine of their vectors.

    Put -- before a name that starts with a dash.

    \b
    Example:
      lazymhp similar data.model.parquet Tennessee --side susceptibility
    """
    from lazymhp import Model, similar

    from ..tables import write_answer

    with claim_outputs([output], [model_path]):
        table = similar(Model.load(model_path), name, side=side, top=top)
        write_answer(table, output, if_empty="the model has no other entity.")
    note_written(plural(len(table), "entity"), output, quiet)
