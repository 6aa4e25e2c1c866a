from typing import Any

import click

from lazymhp.system.units import plural

from ..common import claim_outputs, note, note_written
from ..flags import count_option, model_argument, quiet_option, table_output_option, threads_option

_PLAIN_HINT = (
    "hint: in this model, an entity that always comes early can pass for a source. "
    "`lazymhp train --terms auto` guards against that."
)


@click.command("influence")
@model_argument
@click.option("--source", metavar="NAME", help="Only the links from this entity.")
@click.option("--target", metavar="NAME", help="Only the links to this entity.")
@click.option("--by-entity", is_flag=True, help="Rank entities by the events that one of theirs triggers.")
@count_option("--top", "How many rows.  [default: 100 links, or all entities]")
@click.option(
    "--events",
    metavar="EVENTS",
    help="Test each link on these events, and add its evidence, a 95% interval and its direction.",
)
@click.option(
    "--fdr",
    type=float,
    metavar="Q",
    help="Only the links whose weight and timing pass at this false discovery rate; all, without --top.",
)
@threads_option
@click.option(
    "--format",
    type=click.Choice(["tsv", "csv", "parquet", "graphml"]),
    help="graphml is for Gephi and NetworkX.  [default: by the file's ending; else tsv]",
)
@table_output_option
@quiet_option
def command(
    model_path: str, by_entity: bool, format: str | None, output: str, quiet: bool, **flags: Any
) -> None:
    """List who influences whom, strongest first.

    A link's weight is the expected number of events at the target that one event at the source triggers
    directly. With --by-entity, `direct` is the sum over all targets, the entity's own repeats included, and
    `total` follows the cascade through every generation. Influence is an association, not proof of cause.

    \b
    Example:
      lazymhp influence data.model.parquet --source "New York" --top 10
      lazymhp influence data.model.parquet --events data.parquet --fdr 0.05
      lazymhp influence data.model.parquet --top 1000 -o links.graphml
      lazymhp influence data.model.parquet --by-entity --top 20
    """
    from lazymhp import Model, influence
    from lazymhp.analysis.shares import allows_for_trends
    from lazymhp.files.results import file_ending, table_format

    from ..tables import write_answer

    format = format or ("graphml" if file_ending(output) == ".graphml" else table_format(output))
    if by_entity and format == "graphml":
        raise click.UsageError("GraphML holds links, and --by-entity lists entities. Leave one of them out.")
    with claim_outputs([output], [model_path, flags["events"]], binary=format == "parquet"):
        table = influence(model := Model.load(model_path), by_entity=by_entity, **flags)
        if format == "graphml":
            from lazymhp.analysis.links.graphml import write_graphml

            write_graphml(table, output)
        else:
            write_answer(table, output, format)
    note_written(plural(len(table), "entity" if by_entity else "link"), output, quiet)
    if flags["fdr"] is not None:
        if len(table) and not allows_for_trends(model):
            note(_PLAIN_HINT, quiet)
        note(
            _carried_share({key.decode(): float(value) for key, value in table.schema.metadata.items()}),
            quiet,
        )


def _carried_share(found: dict[str, float]) -> str:
    """The one share of the events that may be called influence."""
    events, passing = plural(int(found["events"]), "event"), int(found["passing_links"])
    if not passing:
        return f"Passing links carry 0% of these {events}."
    return (
        f"In all, {plural(passing, 'link')} {'passes' if passing == 1 else 'pass'}, and "
        f"{int(found['leading_links']):,} of them {'leads' if found['leading_links'] == 1 else 'lead'}. "
        f"Passing links carry {found['passing_share']:.1%} of these {events}, and "
        f"those that lead {found['leading_share']:.1%}."
    )
