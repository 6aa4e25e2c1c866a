from typing import Any

import click

from ..common import beside, claim_outputs, note, print_json
from ..flags import json_option, model_argument, output_option, quiet_option, threads_option


@click.command("report")
@model_argument
@click.argument("events_path", metavar="[EVENTS]", required=False)
@output_option("FILE", "Where to write the page.  [default: MODEL.html]")
@click.option("--title", default="Who influences whom", show_default=True, help="The page's heading.")
@click.option(
    "--labels", metavar="FILE", help="The names to show: a table with the columns `entity` and `label`."
)
@click.option(
    "--entity-word", metavar="WORD", default="entity", help="What to call an entity, such as state."
)
@click.option(
    "--sequence-word",
    metavar="WORD",
    default="sequence",
    help="What to call a sequence, such as policy. A plural may follow, as in index/indices.",
)
@threads_option
@json_option
@quiet_option
def command(
    model_path: str, events_path: str | None, output: str | None, as_json: bool, quiet: bool, **flags: Any
) -> None:
    """Write the findings as one HTML page that opens offline.

    It opens with a verdict on the links, then lists and draws the strongest. The verdict, the evidence and
    the check of the fit need EVENTS. If those are the training events, the verdict takes one more fit.

    \b
    Example:
      lazymhp report data.model.parquet test.parquet -o report.html
    """
    from lazymhp import Model, report

    output = beside(model_path, ".html") if output is None else output
    with claim_outputs([output], [model_path, events_path, flags["labels"]]):
        report(Model.load(model_path), events_path, path=output, **flags)
    if as_json:
        print_json({"report": output}, [output])
    elif output != "-":
        note(f"Wrote {output}. Open it in a browser.", quiet)
