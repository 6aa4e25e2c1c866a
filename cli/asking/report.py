from typing import Any

import click

from ..common import beside, claim_outputs, note, print_json
from ..flags import (
    json_option,
    model_argument,
    output_option,
    quiet_option,
    threads_option,
)


@click.command("report")
@model_argument
@click.argument("events_path", metavar="[EVENTS]", required=False)
@output_option("FILE", "Where to write the page.  [default: MODEL.html]")
@click.option("--title", default="Who influences whom", show_default=True, help="The page's heading.")
@threads_option
@json_option
@quiet_option
def command(
    model_path: str, events_path: str | None, output: str | None, as_json: bool, quiet: bool, **flags: Any
) -> None:
    """Write the findings as one HTML page that opens offline.

    It says in plain words what the model found, then shows the training curve, the influence matrix, a
    search over the entities, and the factors. EVENTS add a check of the fit and the sparsity of the data.
    Held-out events give an honest gain over the baseline.

    \b
    Example:
      lazymhp report data.model.parquet test.parquet -o report.html
    """
    from lazymhp import Model, report

    output = beside(model_path, ".html") if output is None else output
    with claim_outputs([output], [model_path, events_path]):
        report(Model.load(model_path), events_path, path=output, **flags)
    if as_json:
        print_json({"report": output}, [output])
    elif output != "-":
        note(f"Wrote {output}. Open it in a browser.", quiet)
