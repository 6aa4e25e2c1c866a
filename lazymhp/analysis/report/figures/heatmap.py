"""The influence matrix, with the factors beside it."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from ..wording import shown
from .style import LAYOUT, Figure, as_text

# What fits on a narrow screen.
_FEW_ENTITIES = 15
_FEW_FACTORS = 4
_LETTER = 6.4  # pixels
_GAP = 0.6  # cells between the matrix and the strips
_BLUES = "#f7fafd", "#b5d2ee", "#4b8fd0", "#174a8b", "#0a1f44"
_GREENS, _ORANGES = ("#f6fbf8", "#7cc5a0", "#0d5c3d"), ("#fefaf5", "#f0ad6a", "#93400b")


def matrix_figure(matrix: dict[str, Any], *, is_narrow: bool = False) -> Figure:
    """Draw the result of `influence_matrix`. The layout's `meta` lets a page make the cells square."""
    names = matrix["names"][: _FEW_ENTITIES if is_narrow else None]
    factors = matrix["factors"][: _FEW_FACTORS if is_narrow else None]
    orders = [[pair for pair in matrix[side] if pair[0] < len(names)] for side in ("rows", "columns")]
    rows, columns = ([entity for entity, _ in order] for order in orders)
    longest, said = 11 if is_narrow else 24, [as_text(name, 18 if is_narrow else 50) for name in names]
    weights = np.array(matrix["weights"], float)
    np.fill_diagonal(weights, np.nan)
    traces = [
        _heatmap(weights[np.ix_(rows, columns)], _BLUES, lambda i, j: f"{said[columns[j]]} → {said[rows[i]]}")
    ]
    cells = len(names) + (_GAP + len(factors)) * bool(factors)
    main, strip = [0, len(names) / cells], [(len(names) + _GAP) / cells, 1]
    _add_scale(traces[0], 0.3 if is_narrow else main[1] / 2)
    room = max(30, *(_LETTER * sum(1 + (ord(x) > 0x2E80) for x in shown(name, longest)) for name in names))
    margin = {"l": room + (8 if is_narrow else 34), "r": 2, "t": 4, "b": room + 84}
    layout = {
        "margin": margin,
        "width": min(44 * cells, 700) + margin["l"],
        "height": min(44 * cells, 700) + margin["b"],
        "meta": {"cells": cells, "entities": len(names)},
        "xaxis": _axis([as_text(names[y], longest) for y in columns], main, "Source", tickangle=-90),
        "yaxis": _axis(
            [as_text(names[x], longest) for x in rows],
            main,
            "" if is_narrow else "Target",
            autorange="reversed",
        ),
        "shapes": [*_borders(orders[1], "x", "y"), *_borders(orders[0], "y", "x")],
    }
    if factors:
        drives, responds = (np.array(matrix[side])[:, : len(factors)] for side in ("drives", "responds"))
        below = _heatmap(
            drives[columns].T, _GREENS, lambda f, j: f"{said[columns[j]]} drives factor {factors[f]}"
        )
        beside = _heatmap(
            responds[rows], _ORANGES, lambda i, f: f"{said[rows[i]]} responds to factor {factors[f]}"
        )
        traces += [below | {"yaxis": "y2"}, beside | {"xaxis": "x2"}]
        numbers = list(map(str, factors))
        layout["xaxis2"] = _axis(numbers, strip, "Factor", anchor="y", tickangle=-90 * (max(factors) > 9))
        layout["yaxis2"] = _axis(numbers, strip, "Factor", anchor="x", autorange="reversed")
    return {"data": traces, "layout": LAYOUT | layout}


def _heatmap(
    values: np.ndarray, colours: tuple[str, ...], hover: Callable[[int, int], str]
) -> dict[str, Any]:
    """A heatmap trace, where `hover(row, column)` names a cell.

    Weights can span orders of magnitude, so colour follows the power of them that makes the median pale, and
    outliers share the darkest.
    """
    ordered = np.sort(values[values > 0]).tolist() or [1.0]
    darkest = ordered[int(0.995 * len(ordered))]
    median = ordered[len(ordered) // 2] / darkest
    power = max(0.5, min(1, math.log(0.2) / math.log(median))) if 0 < median < 1 else 1
    table = values.tolist()
    return {
        "type": "heatmap",
        "z": [[None if math.isnan(x) else round((x / darkest) ** power, 3) for x in row] for row in table],
        "text": [
            ["" if math.isnan(x) else f"{hover(i, j)}: {x:.3g}" for j, x in enumerate(row)]
            for i, row in enumerate(table)
        ],
        "colorscale": [[step / (len(colours) - 1), colour] for step, colour in enumerate(colours)],
        "meta": {"darkest": darkest, "power": power},
        **{"zmin": 0, "zmax": 1, "hoverinfo": "text", "hoverongaps": False, "showscale": False},
    }


def _add_scale(trace: dict[str, Any], centre: float) -> None:
    darkest, power = trace["meta"]["darkest"], trace["meta"]["power"]
    trace["showscale"] = True
    trace["colorbar"] = {
        **{"orientation": "h", "x": centre, "y": 0, "yref": "container", "yanchor": "bottom"},
        **{"lenmode": "pixels", "len": 200, "thickness": 10, "outlinewidth": 0, "tickangle": 0},
        "tickvals": [0, 0.5, 1],
        "ticktext": ["0", f"{0.5 ** (1 / power) * darkest:.2g}", f"{darkest:.2g}+ events"],
    }


def _axis(texts: list[str], domain: list[float], title: str, **rest: Any) -> dict[str, Any]:
    return {
        **{"tickvals": list(range(len(texts))), "ticktext": texts, "tickfont": {"size": 11}, "ticks": ""},
        **{"domain": domain, "title": {"text": title, "standoff": 8}},
        **{"showgrid": False, "zeroline": False, "fixedrange": True, **rest},
    }


def _borders(order: list[tuple[int, int]], along: str, across: str) -> list[dict[str, Any]]:
    """White lines between the clusters on one axis."""
    line: dict[str, Any] = {"type": "line", "line": {"color": "#fff", "width": 2}}
    line |= {f"{across}ref": "paper", f"{across}0": 0, f"{across}1": 1}
    places = (place + 0.5 for place, (one, other) in enumerate(pairwise(order)) if one[1] != other[1])
    return [line | {f"{along}0": place, f"{along}1": place} for place in places]
