"""`evaluate --next` and `--network`."""

import gzip
from dataclasses import replace

import dense_terms
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from builders import make_events, random_events, random_model
from dense_terms import EACH_AND_ALL, events_for, full_adjacency, model_with
from scipy.stats import mannwhitneyu

import lazymhp
from lazymhp.analysis.evidence import network

pytestmark = pytest.mark.filterwarnings("ignore::lazymhp.LazyMHPWarning")


def slow_next_ranks(one):
    waits = np.append(0, np.geomspace(1e-5, 1e5, 20_000))
    decays = one.model.decays
    for i, row in enumerate(one.rows):
        if i == 0 or row in one.rows[:i] or one.times[i] < one.start:
            continue
        now = max(one.times[i - 1], one.start)
        due = np.array([sum(one.effect(x, j, now) for j in range(i)) for x in one.entities])
        known = one.known_after(i, now)
        known.alter(times=[one.times[0] - 1e-12])  # the wait begins just after the first event
        base = np.array([known.background(x, now) for x in one.entities])
        spent = base.sum() * waits + -np.expm1(-np.outer(waits, decays)) @ due.sum(axis=0)
        rates = base + np.exp(-np.outer(waits, decays)) * decays @ due.T
        chances = np.trapezoid(rates / (1 + spent[:, None]) ** 2, waits, axis=0)
        yield 1 + sum(chances[x] > chances[row] for x in one.entities if x not in one.rows[:i])


@pytest.mark.parametrize("names", [[], *EACH_AND_ALL], ids=",".join)
def test_next_ranks_by_the_chance_of_coming_first(names):
    model, events = model_with(names, 3, entities=16), events_for(names, 3, entities=16)
    ranks = np.array([rank for one in dense_terms.sequences(model, events) for rank in slow_next_ranks(one)])
    found = lazymhp.evaluate(model, events, next=True)
    assert found.next_events == len(ranks)
    assert (found.next_hits_at_10, found.next_mrr) == pytest.approx(
        (np.mean(ranks <= 10), np.mean(1 / ranks)), abs=1e-3
    )


def test_next_is_not_told_the_time_and_misses_the_unseen():
    model = replace(random_model(0), event_counts=np.arange(6, 0, -1))
    scores = [
        lazymhp.evaluate(model, make_events([[("e0", 1), ("new", 2), ("e0", 2.5), ("e3", time)]]), next=True)
        for time in (2.5, 2.51, 9)
    ]
    assert len({score.next_mrr for score in scores}) == 1
    assert (scores[0].next_events, scores[0].next_hits_at_10, scores[0].baseline_next_mrr) == (
        2,
        0.5,
        1 / 3 / 2,
    )


def test_next_of_lone_events_says_so():
    with pytest.warns(lazymhp.LazyMHPWarning, match="nothing to rank"):
        found = lazymhp.evaluate(random_model(0), make_events([[("e0", 1)]]), next=True)
    assert found.as_dict()["next_mrr"] is None


def some_links(entities, count):
    pairs = [(y, x) for y in range(entities) for x in range(entities) if x != y]
    return [pairs[i] for i in np.random.default_rng(0).choice(len(pairs), count, replace=False)]


def as_table(links):
    return pa.table({"source": [f"e{y}" for y, _ in links], "target": [f"e{x}" for _, x in links]})


@pytest.mark.parametrize("names", [[], ["pairs"]], ids=",".join)
def test_the_network_s_measures_are_those_of_all_pairs(names, monkeypatch):
    model, links = model_with(names, 4, entities=20), some_links(20, 60)
    weights, is_true = full_adjacency(model).sum(axis=0).T, np.zeros((20, 20), bool)
    is_true[tuple(zip(*links, strict=True))] = True
    true, others = weights[is_true], weights[~is_true & ~np.eye(20, dtype=bool)]
    auc = mannwhitneyu(true, others).statistic / true.size / others.size
    found = lazymhp.evaluate(model, random_events(0), network=as_table(links))
    assert found.network_auc == pytest.approx(auc)
    assert found.network_break_even == np.mean(true >= np.sort([*true, *others])[-60])
    monkeypatch.setattr(network, "_MOST_PAIRS", 100)
    assert network.score_network(model, as_table(links), 0)["network_auc"] == pytest.approx(auc, abs=0.005)


TEXT = "source\ttarget\ne0\te1\ne2\te1\n"
SPELLINGS = {
    "tsv": TEXT.encode(),
    "gzip": gzip.compress(TEXT.encode()),
    "utf-16": TEXT.encode("utf-16"),
    "csv": b'\xef\xbb\xbfTarget,Source,weight\r\n"e1",e0,1\r\ne1, e2,0.5\r\ne3,e2,0\r\n\r\n',
    "repeats": (TEXT + "e0\te1\ne4\te4\n").encode(),
}


def test_a_network_file_in_any_spelling(command, tmp_path):
    random_model(0).save("model"), random_events(0).save("events")
    pq.write_table(as_table([(0, 1), (2, 1)]), "links")
    expected = command("evaluate model events --network links --json").json
    assert expected["network_links"] == 2
    for data in SPELLINGS.values():
        (tmp_path / "links").write_bytes(data)
        assert command("evaluate model events --network links --json").json == expected
    assert "break-even" in command("evaluate model events --network links --next").stdout


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"a\tb\n", "no header"),
        (b"source,target\ne0,\n", "row 2"),
        (b"source,target\nx,y\n", "name them alike"),
        (b"\x1f\x8bxx", "cannot be read"),
    ],
)
def test_a_bad_network_file(command, tmp_path, data, message):
    random_model(0).save("model"), random_events(0).save("events")
    (tmp_path / "links").write_bytes(data)
    assert message in command("evaluate model events --network links", status=1).stderr
