"""Dask workers against local threads: the time of an epoch, the client's memory, and the traffic."""

import sys
from functools import partial

from .cluster_client import DIM
from .harness import MB, Table, in_turn, median, ratio, run
from .options import parser
from .shapes import Shape

ENTITIES = 50_000
SMALL, BIG = (Shape(ENTITIES, events // 20, events) for events in (2_000_000, 20_000_000))
TINY = Shape(200, 100, 2000)  # its epoch is all scheduling
# For each entity: μ, s, u and v on the way out; their gains, background events, W and W′ on the way back.
ROW_BYTES = 4 * (2 * DIM + 2) + 4 * (2 * DIM + 5)


def watch(shape: Shape, threads: int, *workers: int) -> dict[str, float]:
    return run([sys.executable, "-m", "benchmarks.cluster_client", shape.path(), threads, *workers]).json()


def main(repeats: int) -> None:
    contenders = {
        "threads": partial(watch, BIG, 2),
        "workers": partial(watch, BIG, 1, 2),
        "small": partial(watch, SMALL, 1, 2),
        "small threads": partial(watch, SMALL, 2),
    }
    once_only = {"three": partial(watch, SMALL, 1, 3), "tiny": partial(watch, TINY, 1, 3)}
    runs = in_turn(contenders, repeats) | in_turn(once_only, 1)

    def column(contender: str, figure: str) -> list[float]:
        return [one[figure] for one in runs[contender]]

    table = Table("Cluster")
    for name, label in (("threads", "2 threads"), ("workers", "2 workers")):
        table.add(f"epoch, 20 million events, {label}", median(column(name, "epoch")), unit="s")
        table.add(f"before the first epoch, {label}", median(column(name, "start")), unit="s")
    table.add(
        "epoch, workers ÷ threads", ratio(column("workers", "epoch"), column("threads", "epoch")), at_most=1.3
    )
    table.add("a task, with 3 workers", 1000 * runs["tiny"][0]["epoch"] / (2 * 3**2), unit="ms")
    # The cost model says that what a cluster adds to an epoch does not depend on the events.
    added = median(column("small", "epoch")).value - median(column("small threads", "epoch")).value
    table.add("added to an epoch by 2 workers, 2 million events", added, unit="s")
    predicted = median(column("threads", "epoch")).value + added
    table.add("epoch that this predicts for 20 million events", predicted, unit="s")
    difference = abs(runs["workers"][0]["score"] - runs["threads"][0]["score"])
    table.add("difference in log-likelihood per event", difference, at_most=1e-4)
    big, small = column("workers", "peak_bytes"), column("small", "peak_bytes")
    table.add("client's peak memory, 20 million events", median(big, scale=1 / MB), unit="MB")
    table.add("client's peak memory, 20 ÷ 2 million events", ratio(big, small), at_least=0.8, at_most=1.2)
    table.add("client's peak memory, 3 ÷ 2 workers", ratio(column("three", "peak_bytes"), small[:1]))
    once = ENTITIES * ROW_BYTES
    for name, workers in (("workers", 2), ("three", 3)):
        for figure, label, most in (("client_bytes", "client's", once), ("all_bytes", "all", workers * once)):
            measure = f"{label} bytes an epoch, {workers} workers (predicted: up to {most / MB:.1f} MB)"
            table.add(measure, median(column(name, figure), scale=1 / MB), unit="MB")
    table.finish()


if __name__ == "__main__":
    main(parser(__doc__, data=False).parse_args().repeats)
