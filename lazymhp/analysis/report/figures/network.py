"""Links as arrows between entities on a circle, where no two names can collide."""

import cmath
import math
from typing import Any

import numpy as np

from .style import BLUE, GREY, LAYOUT, Figure, as_text

_LONGEST_NAME = 15
_REACH = 2.0  # of the plot, in radii: the rest is for the names


def network_figure(links: list[dict[str, Any]]) -> Figure:
    """Each link has `source`, `target`, `weight` and `passes`, which is None if it was not tested."""
    names = _neighbours_together(links)
    places = {
        name: cmath.rect(1, math.pi / 2 - math.tau * (at + 0.5) / len(names)) for at, name in enumerate(names)
    }
    strongest = max((link["weight"] for link in links), default=1)
    nodes = {
        **{"x": [z.real for z in places.values()], "y": [z.imag for z in places.values()], "mode": "markers"},
        **{"marker": {"color": "#1c2733", "size": 7}, "hoverinfo": "text"},
        "text": [as_text(name, 80) for name in names],
    }
    axis = {"visible": False, "range": [-_REACH, _REACH], "fixedrange": True, "constrain": "domain"}
    layout = {
        "xaxis": axis,
        "yaxis": axis | {"scaleanchor": "x"},
        "margin": dict.fromkeys("lrtb", 0),
        "showlegend": False,
        "annotations": [_label(name, place) for name, place in places.items()],
    }
    arrows = [_arrow(link, places, strongest) for link in reversed(links)]
    return {"data": [*arrows, nodes], "layout": LAYOUT | layout}


def _neighbours_together(links: list[dict[str, Any]]) -> list[str]:
    """Order the entities depth first from the strongest link, so that linked ones sit close on the circle."""
    others: dict[str, list[str]] = {}
    for link in links:
        others.setdefault(link["source"], []).append(link["target"])
        others.setdefault(link["target"], []).append(link["source"])
    order: dict[str, None] = {}
    waiting = list(reversed(others))
    while waiting:
        if (name := waiting.pop()) not in order:
            order[name] = None
            waiting += reversed(others[name])
    return list(order)


def _arrow(link: dict[str, Any], places: dict[str, complex], strongest: float) -> dict[str, Any]:
    """A link as a curved arrow. It bows inwards, and the two directions of a pair by different amounts."""
    start, end = places[link["source"]], places[link["target"]]
    chord = end - start
    bend = (start + end) / 2 * max(0.0, 0.62 - 0.35 * abs(chord)) + 0.16j * chord / abs(chord)
    t = np.linspace(0, 1, 24)
    path = (1 - t) ** 2 * start + 2 * t * (1 - t) * bend + t**2 * end
    path = path[np.abs(path - end) > 0.03]
    width, colour = 1 + 2.5 * link["weight"] / strongest, GREY if link["passes"] is False else BLUE
    return {
        **{"x": path.real.round(3).tolist(), "y": path.imag.round(3).tolist(), "mode": "lines+markers"},
        "line": {"color": colour, "width": width, "dash": "dot" if link["passes"] is False else "solid"},
        "marker": {
            "symbol": "arrow",
            "angleref": "previous",
            "color": colour,
            "opacity": 1,
            "line": {"width": 0},
            "size": [0] * (len(path) - 1) + [8 + 1.5 * width],
        },
        "text": f"{as_text(link['source'], 40)} → {as_text(link['target'], 40)}: {link['weight']:.3g}",
        "hoverinfo": "text",
    }


def _label(name: str, place: complex) -> dict[str, Any]:
    """An entity's name, written along the radius and never upside down."""
    return {
        **{"x": 1.04 * place.real, "y": 1.04 * place.imag, "showarrow": False, "borderpad": 0},
        **{"text": as_text(name, _LONGEST_NAME), "font": {"size": 11}},
        "textangle": -math.degrees(cmath.phase(place if place.real >= 0 else -place)),
        "xanchor": "center" if abs(place.real) < 0.1 else "left" if place.real > 0 else "right",
        "yanchor": "middle" if abs(place.imag) < 0.1 else "bottom" if place.imag > 0 else "top",
    }
