"""Draws the picture of docs/introduction.md: `python docs/draw_introduction.py`. It needs Matplotlib."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

NAMES = ("Ann", "Bob")
COLOURS = ("#1f6fb2", "#c8501e")
BASE_RATES = (0.2, 0.1)
WEIGHTS = ((0.0, 0.0), (0.6, 0.2))  # [target][source]
DECAY = 1.0
EVENTS = ((2.0, 8.0, 8.7), (2.8, 9.3, 10.2))  # the times of each entity
HOURS = 15


def intensity(target: int, times: np.ndarray) -> np.ndarray:
    """λ(t) = μ + Σ A[target, source] · β · exp(−β (t − t_j)), over the events t_j before t."""
    rate = np.full_like(times, BASE_RATES[target])
    for weight, events in zip(WEIGHTS[target], EVENTS, strict=True):
        for event in events:
            rate += (times > event) * weight * DECAY * np.exp(-DECAY * (times - event))
    return rate


def draw() -> Figure:
    figure = Figure(figsize=(8, 3.8), layout="constrained")
    events, rate = figure.subplots(2, sharex=True, height_ratios=(1, 3.5))
    for row, (times, colour) in enumerate(zip(EVENTS, COLOURS, strict=True)):
        events.plot(times, [row] * len(times), "o", color=colour)
        for time in times:
            for axes in (events, rate):
                axes.axvline(time, color=colour, linewidth=0.6, linestyle=":")
    events.set(yticks=(0, 1), yticklabels=NAMES, ylim=(1.6, -0.6), ylabel="events")
    events.tick_params(length=0)
    events.spines[:].set_visible(False)

    times = np.linspace(0, HOURS, 3000)
    curve = intensity(1, times)
    rate.fill_between(times, 0, BASE_RATES[1], color="0.85", linewidth=0)
    rate.fill_between(times, BASE_RATES[1], curve, color=COLOURS[1], alpha=0.15, linewidth=0)
    rate.plot(times, curve, color=COLOURS[1])
    rate.set(xlim=(0, HOURS), ylim=(0, 1.1), xlabel="hours", ylabel="Bob's intensity (events an hour)")
    rate.spines[["top", "right"]].set_visible(False)
    for text, point, place in (
        ("Ann posts, and Bob's rate jumps", (2.05, 0.7), (3.0, 0.92)),
        ("then it decays", (3.9, 0.27), (4.6, 0.5)),
        ("the effects of\nevents add up", (9.45, 0.72), (11.0, 0.85)),
        ("base rate", (13.8, 0.05), (12.8, 0.35)),
    ):
        rate.annotate(text, point, place, arrowprops={"arrowstyle": "->", "color": "0.3"})
    return figure


if __name__ == "__main__":
    draw().savefig(Path(__file__).with_name("introduction.png"), dpi=100)
