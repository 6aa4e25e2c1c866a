"""Plots of one quantity against another."""

from typing import Any

from .style import BLUE, GREY, GRID, LAYOUT, Figure

_FEW_POINTS = 20  # up to so many, a line also has markers


def training_figure(curves: dict[str, dict[str, list[float]]]) -> Figure:
    styles = {"objective": ("Objective", GREY), "log_likelihood": ("Log-likelihood", BLUE)}
    traces = [
        _line(**curves[key], hover="epoch %{x}: %{y:.4f}", name=name, colour=colour)
        for key, (name, colour) in styles.items()
        if key in curves
    ]
    epochs = _axis("Epoch", dtick=1 if len(traces[0]["x"]) < 8 else None)
    return _figure(traces, epochs, _axis("Nats per event"))


def fit_figure(fit: dict[str, Any]) -> Figure:
    ends = [0, fit["expected"][-1]]
    dashes = {"color": GREY, "dash": "dash", "width": 1.5}
    ideal = {"x": ends, "y": ends, "mode": "lines", "line": dashes, "hoverinfo": "skip"}
    gaps = _line(fit["expected"], fit["observed"], "expected %{x:.3g}, observed %{y:.3g}")
    gaps |= {"mode": "markers", "marker": {"size": 5}}
    return _figure([ideal, gaps], _axis("Expected gap"), _axis("Observed gap"))


def sparsity_figure(rank: list[int], percent: list[float], entities: str, sequences: str) -> Figure:
    def logarithmic(title: str, span: float, suffix: str) -> dict[str, Any]:
        steps = (1,) if span > 300 else (1, 2, 5)
        ticks = [float(f"{step}e{power}") for power in range(-8, 10) for step in steps]
        texts = [f"{tick:,.8f}".rstrip("0").rstrip(".") + suffix for tick in ticks]
        return _axis(title, type="log", tickvals=ticks, ticktext=texts)

    return _figure(
        [_line(rank, percent, "number %{x:,}: %{y:.3g}%")],
        logarithmic(f"{sequences}, widest first", rank[-1], ""),
        logarithmic(f"{entities} that act", percent[0] / percent[-1], "%"),
    )


def intensity_figure(curve: dict[str, list[Any]], event_times: list[Any], unit: str | None) -> Figure:
    traces = [
        _line(curve["time"], curve[column], "%{x}: %{y:.3g}", column.capitalize(), colour)
        for column, colour in (("background", GREY), ("intensity", BLUE))
    ]
    ticks = _line(event_times, [0] * len(event_times), "%{x}", "Events", "#1c2733")
    traces.append(ticks | {"mode": "markers", "marker": {"symbol": "line-ns-open", "size": 9}})
    figure = _figure(traces, _axis("Time"), _axis(f"Events per {(unit or 'time unit').removesuffix('s')}"))
    figure["layout"]["legend"] = {"orientation": "h", "y": 1, "yanchor": "bottom"}
    return figure


def _line(
    x: list[Any], y: list[float], hover: str, name: str | None = None, colour: str = BLUE
) -> dict[str, Any]:
    mode = "lines" if len(x) > _FEW_POINTS else "lines+markers"
    return {
        "x": x,
        "y": y,
        "name": name,
        "mode": mode,
        "line": {"color": colour},
        "hovertemplate": f"{hover}<extra></extra>",
    }


def _axis(title: str, **rest: Any) -> dict[str, Any]:
    return {
        "title": {"text": title, "standoff": 8},
        "gridcolor": GRID,
        "zeroline": False,
        "fixedrange": True,
        "automargin": True,
        **rest,
    }


def _figure(traces: list[dict[str, Any]], x: dict[str, Any], y: dict[str, Any]) -> Figure:
    layout = {
        "margin": {"l": 50, "r": 10, "t": 10, "b": 45},
        "xaxis": x,
        "yaxis": y,
        "showlegend": all(trace.get("name") for trace in traces),
        "legend": {"x": 1, "y": 0.04, "xanchor": "right", "yanchor": "bottom"},
    }
    return {"data": traces, "layout": LAYOUT | layout}
