"""One HTML page that tells what a model found. It holds all it needs, so it opens offline."""

import base64
from functools import partial
from hashlib import sha256
from importlib.resources import files

import jinja2
import pyarrow as pa
from plotly.offline import get_plotlyjs

from ... import __version__
from ...columns.checks import altered
from ...events import Events
from ...files.inputs import PathLike
from ...files.outputs import whole_output
from ...model import Model, recorded
from ...system.units import describe_duration, describe_time, plural
from ..evaluate import Evaluation
from ..evidence.link_gain import LINKS_TELL, LINKS_TELL_NOTHING, ORDER_TELLS_NOTHING
from ..links.influence import warn_if_extrapolated
from ..shares import has_sought_terms
from . import wording
from .entities import measure_entities, search_index
from .figures.heatmap import matrix_figure
from .figures.lines import fit_figure, sparsity_figure, training_figure
from .figures.network import network_figure
from .figures.style import as_text
from .findings import collect_findings
from .matrix import influence_matrix
from .states import state_map

MAX_BYTES = 9_500_000  # the search index is cut to keep the page under 10 MB


def write_page(
    model: Model,
    events: Events | None,
    path: PathLike,
    title: str,
    names: pa.Array,
    words: tuple[wording.Noun, wording.Noun],
    *,
    is_seen: bool,
    twin: Evaluation | None,
    threads: int,
) -> None:
    """Write the report. `names` label the entities, and `words` are the nouns for an entity and a sequence.

    `is_seen` says that the events include the training events. The verdict then rests on `twin`, the held-out
    score of a second fit.
    """
    warn_if_extrapolated(model)
    entities = measure_entities(model)
    findings = collect_findings(model, entities, events, threads, names)
    judged = twin if is_seen else findings["evaluation"]
    outcome = _outcome(judged) if findings["has_links"] else "none"
    is_refuted = outcome in ("shared", "nothing")
    states = state_map(model, names) if findings["has_links"] and not is_refuted else None
    model = altered(model, entity_names=names)
    matrix, curves = influence_matrix(model, entities), findings["training"]["curves"]
    plurals = [as_text(word.many[0].upper() + word.many[1:], 30) for word in words]
    sparsity = findings["sparsity"]
    figures = {
        "network": findings["links"] and network_figure(findings["links"]),
        "training": curves and training_figure(curves),
        "fit": findings["fit"] and fit_figure(findings["fit"]),
        "sparsity": sparsity and sparsity_figure(sparsity["rank"], sparsity["percent"], *plurals),
    }
    heatmaps = None
    if findings["has_links"]:
        heatmaps = {"all": matrix_figure(matrix), "few": matrix_figure(matrix, is_narrow=True)}
    plots = {
        "figures": {name: figure for name, figure in figures.items() if figure},
        "matrix": heatmaps,
        "map": states,
    }
    folder = files(__package__)
    own_scripts = [folder.joinpath(name).read_text("utf-8") for name in ("plots.js", "search.js", "map.js")]
    scripts = [get_plotlyjs(), *own_scripts]
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: folder.joinpath(name).read_text("utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters |= {"percent": wording.percent, "figure": wording.figure, "odds": wording.odds}
    environment.filters["plural"] = plural
    environment.filters |= {"duration": describe_duration, "time": describe_time, "shown": wording.shown}
    environment.filters["in_our_words"] = partial(wording.in_our_words, *words)
    template = environment.get_template("page.html")
    parts = {
        "title": title,
        "version": __version__,
        "model": model,
        "plots": plots,
        "map": states,
        "entity": words[0],
        "sequence": words[1],
        "is_seen": is_seen,
        "judged": judged,
        "outcome": outcome,
        "is_refuted": is_refuted,
        "sought_terms": has_sought_terms(model),
        "is_extrapolated": recorded(model.metadata, "observed_share") is not None,
        "style": folder.joinpath("page.css").read_text("utf-8"),
        "scripts": scripts,
        # The page's policy lets these scripts run and no other, and lets nothing load from anywhere.
        "script_hashes": [base64.b64encode(sha256(text.encode()).digest()).decode() for text in scripts],
        **findings,
    }
    without_search = template.render(parts, search={"searchable": 0})
    search = search_index(model, entities, MAX_BYTES - len(without_search.encode(errors="replace")))
    with whole_output(path) as file:
        file.write(template.render(parts, search=search).encode(errors="replace"))


def _outcome(judged: Evaluation | None) -> str:
    """Which verdict the page opens with."""
    outcomes = {LINKS_TELL: "real", ORDER_TELLS_NOTHING: "shared", LINKS_TELL_NOTHING: "nothing"}
    return outcomes.get((judged and judged.link_verdict) or "", "unchecked")
