"""`lazymhp.plot`: the report's figures, one at a time."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ...columns.arrays import find_names, text_array
from ...data.load import read_events
from ...errors import LazyMHPError, SettingError, warn
from ...events import Events
from ...files.results import time_column
from ...model import Model
from ...scoring.alignment import align
from ...system.machine import thread_count
from ..arguments import check_counts
from ..intensity import intensity
from ..origin import Instant, choose_sequences
from .entities import measure_entities
from .figures.heatmap import matrix_figure
from .figures.lines import fit_figure, intensity_figure
from .figures.network import network_figure
from .figures.style import Figure, as_text
from .findings import quantiles_of_fit
from .links import LINKS_LISTED, strongest_rows
from .matrix import influence_matrix

if TYPE_CHECKING:
    import plotly.graph_objects as go

_KINDS = ("links", "matrix", "intensity", "fit")
_POINTS = 2000  # of an intensity curve: about one for each pixel of a wide screen
_MOST_TICKS = 5000  # of more events, evenly spaced ones are marked, which keeps the figure light


def plot(
    model: Model,
    kind: str = "links",
    events: Any = None,
    *,
    top: int = LINKS_LISTED,
    sequence: str | None = None,
    entity: str | None = None,
    from_: Instant = None,
    to: Instant = None,
    threads: int | None = None,
) -> "go.Figure":
    """Draw one of the report's figures.

    Parameters
    ----------
    model : Model
        The fitted model.
    kind : {"links", "matrix", "intensity", "fit"}, default "links"
        "links" draws the strongest links as arrows, and "matrix" the weights among the 50 most prominent
        entities. "intensity" draws the rate in one sequence, and "fit" the Q-Q plot of the time-rescaling
        test.
    events : Events, path or table, optional
        "intensity" and "fit" need them. With them, "links" puts those that pass their test first, and dots
        the rest.
    top : int, default 15
        For "links": how many.
    sequence : str, optional
        For "intensity": the sequence. By default, the longest.
    entity : str, optional
        For "intensity": the entity whose rate is drawn. By default, the sum over all.
    from_, to : float, str or datetime, optional
        For "intensity": the first and the last time. By default, the stretch around the sequence's events.
    threads : int, optional
        By default, all available cores.

    Returns
    -------
    plotly.graph_objects.Figure
        A notebook shows it, and its `write_html` saves it.
    """
    import plotly.graph_objects as go

    if not isinstance(kind, str) or kind not in _KINDS:
        raise SettingError(
            f'the kind of plot is one of {", ".join(_KINDS)}, as in `plot(model, "links", events)`.'
        )
    if events is None and kind in ("intensity", "fit"):
        raise SettingError(f'this plot needs events: `plot(model, "{kind}", events)`.')
    check_counts({"top": top})
    events, threads = None if events is None else read_events(events), thread_count(threads)
    if kind == "matrix":
        figure = matrix_figure(influence_matrix(model, measure_entities(model)))
    elif kind == "intensity":
        figure = _intensity(model, events, sequence, entity, from_=from_, to=to, threads=threads)
    elif kind == "links":
        links, _ = strongest_rows(model, model.entity_names, events and align(model, events), top, threads)
        if not links:
            warn("there is no link to draw: in this model, no entity influences another.")
        figure = network_figure(links)
    elif fit := quantiles_of_fit(model, align(model, events)):
        figure = fit_figure(fit)
    else:
        raise LazyMHPError(f"{events.source}: there are too few events to check the fit. Give ten or more.")
    return go.Figure(figure["data"], {"template": "none", "height": 480} | figure["layout"])


def _intensity(
    model: Model, events: Events, sequence: str | None, entity: str | None, **options: Any
) -> Figure:
    name = events.sequence_names[events.lengths().argmax()].as_py() if sequence is None else str(sequence)
    events = choose_sequences(events, name)
    if options["from_"] is None and options["to"] is None:
        options |= _busy_stretch(events)
    curve = intensity(model, events, entity=entity, points=_POINTS, **options).to_pydict()
    times = events.time
    if entity is not None:
        times = times[events.entity == find_names(text_array([str(entity)]), events.entity_names)[0]]
    first, last = curve["time"][0], curve["time"][-1]
    ticks = [t for t in time_column(np.unique(times), events.dates).to_pylist() if first <= t <= last]
    ticks = ticks[:: 1 + len(ticks) // _MOST_TICKS]
    figure = intensity_figure(curve, ticks, events.time_unit or model.time_unit)
    figure["layout"]["xaxis"]["title"]["text"] = f"Time in {as_text(name, 60)}"
    return figure


def _busy_stretch(events: Events) -> dict[str, float]:
    """The `from_` and `to` around a short cascade, which in its long window would be a mere spike."""
    start, end = float(events.start[0]), float(events.end[0])
    times = events.time[events.time >= start]
    if not len(times) or not 0 < (span := float(np.ptp(times))) < (end - start) / 4:
        return {}
    return {"from_": max(start, times[0] - span / 4), "to": min(end, times[-1] + span / 2)}
