"""Links that never occurred must not be strong, and holding them down must not cost held-out score."""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import lazymhp as library
from lazymhp import Events, Model

from ..datasets import SKIPPED, WINDOWS, event_table, has_set
from ..fits import trained
from ..harness import Table, in_turn, lazymhp, ratio, released_lazymhp, run
from ..options import parser, positive
from .truths import with_opener

LINKS_CHECKED = 2000


def strongest_unexposed(model: Model, events: Events) -> float:
    """A bound on the weight of any link whose source precedes its target in no sequence."""
    sequence, names = events.for_each_event(np.arange(events.n_sequences)), events.entity_names.to_pylist()
    for link in (links := library.influence(model, top=LINKS_CHECKED).to_pylist()):
        is_source, is_target = (events.entity == names.index(link[end]) for end in ("source", "target"))
        first = np.full(events.n_sequences, np.inf)
        np.minimum.at(first, sequence[is_source], events.time[is_source])
        if not (first[sequence[is_target]] < events.time[is_target]).any():
            return link["weight"]
    return links[-1]["weight"] if links else 0.0


def on_real_data(table: Table, data: Path, name: str, seeds: range, folder: str) -> None:
    train, test = (event_table(data, name, side) for side in ("train", "test"))
    events, weights, gains = library.read_events(train), [], []
    for seed in seeds:
        model = trained(events, *(flags := ("--terms", "auto", "--seed", seed)))[0]
        run([released_lazymhp("0.2.0"), "train", train, *flags, "-o", old := f"{folder}/old"])
        now, before = (
            library.evaluate(one, test).log_likelihood_per_event for one in (model, Model.load(old))
        )
        weights.append(strongest_unexposed(model, events))
        gains.append(now - before)
    table.add(f"{name}: the strongest link that never occurred", max(weights), at_most=1.5)
    table.add(f"{name}: held-out gain on 0.2.0, mean over the seeds", float(np.mean(gains)), at_least=-0.01)


def with_an_opener(table: Table, latest_start: float, seeds: range, folder: str) -> None:
    label, found = f"an opener, starts up to {latest_start}", []
    for seed in seeds:
        model = trained(events := with_opener(seed, latest_start), "--terms", "auto", "--seed", seed)[0]
        found.append(library.influence(model, top=20)["target"].to_pylist().count("opener"))
    table.add(f"{label}: links into it among the twenty strongest", max(found), at_most=0)
    # The weights of 0.2.0 are in its users' files, so forecasts must cope with them.
    events.save(path := f"{folder}/events")
    run([released_lazymhp("0.2.0"), "train", path, "--terms", "once", "-o", old := f"{folder}/old"])
    run(lazymhp("train", path, "--terms", "once", "-o", new := f"{folder}/new"))
    flags = (path, "--at", "last", "--horizon", 5)
    times = in_turn({one: partial(run, lazymhp("forecast", one, *flags)) for one in (old, new)})
    seconds = ([done.seconds for done in times[one]] for one in (old, new))
    table.add(f"{label}: forecast with the model of 0.2.0 ÷ with ours", ratio(*seconds), at_most=5)


if __name__ == "__main__":
    warnings.simplefilter("ignore", library.LazyMHPWarning)
    flags = parser(__doc__, repeats=False)
    flags.add_argument("--seeds", type=positive, default=3, metavar="N", help="of each fit (3)")
    options, table = flags.parse_args(), Table("Links that never occurred")
    with tempfile.TemporaryDirectory() as folder:
        for latest_start in (0, 50):
            with_an_opener(table, latest_start, range(options.seeds), folder)
        for name in WINDOWS:
            if has_set(options.data, name):
                on_real_data(table, options.data, name, range(options.seeds), folder)
            else:
                table.add(name, SKIPPED)
    table.finish()
