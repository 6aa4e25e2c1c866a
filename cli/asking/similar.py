import click

from ..common import claim_outputs, note, quiet_option, table_output_option


@click.command("similar")
@click.argument("model_path", metavar="MODEL")
@click.argument("name")
@click.option(
    "--side",
    type=click.Choice(["both", "influence", "susceptibility"]),
    default="both",
    show_default=True,
    help="Compare what entities drive, what they respond to, or both.",
)
@click.option(
    "--top", type=click.IntRange(1), default=10, show_default=True, metavar="N", help="How many entities."
)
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
    from lazymhp.files.results import write_table
    from lazymhp.system.units import plural

    with claim_outputs([output], [model_path]):
        table = similar(Model.load(model_path), name, side=side, top=top)
        write_table(table, output)
    if output != "-":
        note(f"Wrote {plural(len(table), 'entity')} to {output}.", quiet)
