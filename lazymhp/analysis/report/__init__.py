"""One HTML page that tells what a model found. It holds all it needs, so it opens offline."""

import base64
import hashlib
from importlib.resources import files
from typing import Any

from ... import __version__
from ...data.load import read_events
from ...files.inputs import PathLike
from ...files.outputs import whole_output
from ...model import Model
from ...system.machine import thread_count
from ...system.units import describe_duration, describe_time, plural
from ..links.influence import warn_if_extrapolated
from . import wording
from .entities import measure_entities, search_index
from .findings import find
from .matrix import influence_matrix

MAX_BYTES = 9_500_000


def report(
    model: Model,
    events: Any = None,
    *,
    path: PathLike = "report.html",
    title: str = "Who influences whom",
    threads: int | None = None,
) -> None:
    """Write the findings, the influence matrix, a search over the entities and the factors as one page.

    `events`, best held out from training, add the gain over the baseline, the check of fit and the sparsity.
    """
    import jinja2
    from plotly.offline import get_plotlyjs

    threads = thread_count(threads)
    warn_if_extrapolated(model)
    entities = measure_entities(model)
    findings = find(model, entities, None if events is None else read_events(events), threads)
    matrix = influence_matrix(model, entities)
    folder = files(__package__)
    scripts = [
        get_plotlyjs(),
        *(folder.joinpath(name).read_text("utf-8") for name in ("plots.js", "search.js")),
    ]
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters |= {"percent": wording.percent, "figure": wording.figure, "plural": plural}
    environment.filters |= {"duration": describe_duration, "time": describe_time, "shown": wording.shown}
    template = environment.from_string(folder.joinpath("page.html").read_text("utf-8"))
    parts = {
        "title": title,
        "version": __version__,
        "model": model,
        "matrix": matrix,
        "style": folder.joinpath("page.css").read_text("utf-8"),
        "scripts": scripts,
        # The page's policy lets these scripts run and no other, and lets nothing load from anywhere.
        "script_hashes": [
            base64.b64encode(hashlib.sha256(text.encode()).digest()).decode() for text in scripts
        ],
        **findings,
    }
    without_search = template.render(parts, search={"searchable": 0})
    search = search_index(model, entities, MAX_BYTES - len(without_search.encode(errors="replace")))
    with whole_output(path) as file:
        file.write(template.render(parts, search=search).encode(errors="replace"))
