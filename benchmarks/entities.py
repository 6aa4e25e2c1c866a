"""Plots epoch time against entities, for us and the peers, as results/epoch-time.png.

D entities have D / 2 sequences and 10 D events, so that the last point is the Large shape.
"""

import statistics
from dataclasses import asdict

from .charts import chart
from .harness import RESULTS, hardware, keep, kept, markdown, note, number, publish
from .race import OURS, Result, race, race_parser
from .shapes import Shape

SIZES = [100, 300, 1_000, 3_000, 10_000, 100_000, 1_000_000]
PLOTTED = ["tick", "intensify", "dense baseline"]
_LARGEST_FOR_PEERS = 10_000


def cell(result: Result | None) -> str:
    if result is None:
        return ""
    if result.ran_out:
        return result.ran_out
    return number(1000 * statistics.median(result.seconds)) + (", extrapolated" * result.extrapolated)


def plot(found: dict[int, dict[str, Result]]) -> None:
    labels = {"xlabel": "entities (with ten events each)", "ylabel": "seconds an epoch, one thread"}
    with chart(RESULTS / "epoch-time.png", xscale="log", yscale="log", **labels) as axes:
        for name in [OURS, *PLOTTED]:
            tried = {size: results[name] for size, results in found.items() if name in results}
            times = {size: statistics.median(r.seconds) for size, r in tried.items() if not r.ran_out}
            ends = [f"; {r.ran_out} at {size:,}" for size, r in tried.items() if r.ran_out]
            guessed = [size for size in times if tried[size].extrapolated]
            label = name + "".join(ends) + ("; hollow points are extrapolated" if guessed else "")
            (line,) = axes.plot(list(times), list(times.values()), "o-", label=label)
            axes.plot(guessed, [times[size] for size in guessed], "o", color=line.get_color(), mfc="white")


def measured() -> dict[int, dict[str, Result]]:
    pieces = {size: kept(f"entities-{size}") for size in SIZES}
    return {size: {name: Result(**r) for name, r in piece.items()} for size, piece in pieces.items() if piece}


if __name__ == "__main__":
    flags = race_parser(__doc__)
    flags.add_argument("--only", nargs="+", type=int, choices=SIZES, help="keep the other sizes as they were")
    options = flags.parse_args()
    for size in options.only or SIZES:
        smaller = [results for entities, results in measured().items() if entities < size]
        stopped = {name for results in smaller for name, result in results.items() if result.ran_out}
        peers = [name for name in PLOTTED if name not in stopped and size <= _LARGEST_FOR_PEERS]
        results = race(Shape(size, size // 2, 10 * size), 64, peers, options)
        keep(f"entities-{size}", {name: asdict(result) for name, result in results.items()})
        note(f"{size:,} entities: " + "; ".join(f"{name} {cell(r)}" for name, r in results.items()))
    found, names = measured(), [OURS, *PLOTTED]
    plot(found)
    rows = [[f"{size:,}", *(cell(results.get(name)) for name in names)] for size, results in found.items()]
    publish("Milliseconds an epoch, by entities", f"{markdown(['entities', *names], rows)}\n\n{hardware()}")
