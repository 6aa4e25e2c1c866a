import click

from ..common import claim_outputs, note, quiet_option, table_output_option


@click.command("factors")
@click.argument("model_path", metavar="MODEL")
@click.option(
    "--top",
    type=click.IntRange(1),
    default=10,
    show_default=True,
    metavar="N",
    help="Entities on each side of each factor.",
)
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
    from lazymhp.files.results import write_table
    from lazymhp.system.units import plural

    with claim_outputs([output], [model_path]):
        model = Model.load(model_path)
        write_table(factors(model, top=top), output)
    if output != "-":
        note(f"Wrote the top entities of {plural(model.dim, 'factor')} to {output}.", quiet)
