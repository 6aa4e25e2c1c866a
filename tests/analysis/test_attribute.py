from datetime import UTC, datetime

import dense
import numpy as np
import pytest
from builders import make_events, random_events, random_model
from dense_queries import parent_terms, varied_case
from lazymhp_cli.main import run

import lazymhp
from lazymhp.analysis import attribute
from lazymhp.scoring.alignment import align
from lazymhp.scoring.likelihood import score_model


def compare(model, events, table):
    """Checks what must hold of every row, and returns whether each names the likeliest parent."""
    matrix, rows, is_best = dense.adjacency(model), iter(table.to_pylist()), []
    for h, (pairs, start, _) in enumerate(dense.sequences(model, events)):
        for x, now in (pair for pair in pairs if pair[1] >= start):
            row, terms = next(rows), parent_terms(model, pairs, x, now)
            rate = dense.intensity(model, matrix, pairs, x, now)
            assert (row["sequence"], row["entity"], row["time"]) == (f"s{h}", model.entities[x], now)
            assert row["background_probability"] == pytest.approx(model.base_rate[x] / rate, rel=1e-9, abs=0)
            if not terms:
                assert row["parent_entity"] is row["parent_time"] is row["parent_probability"] is None
                continue
            term = terms[model.entities.index(row["parent_entity"]), row["parent_time"]]
            assert row["parent_probability"] == pytest.approx(term / rate, rel=1e-9, abs=0)
            is_best.append(term >= max(terms.values()) * (1 - 1e-12))
            assert is_best[-1] or not row["search_complete"]
    assert next(rows, None) is None
    return is_best


@pytest.mark.parametrize("seed", range(12))
def test_it_equals_the_dense_computation(seed, monkeypatch):
    if seed >= 6:
        monkeypatch.setenv("LAZYMHP_VECTOR_PATH", "baseline")
        monkeypatch.setattr(attribute, "_EVENTS_AT_ONCE", 20)
    model, events = varied_case(seed)
    assert all(compare(model, events, lazymhp.attribute(model, events)))


@pytest.mark.parametrize("seed", range(3))
def test_a_search_that_is_cut_short_says_so(seed):
    model, events = random_model(seed, 30), random_events(seed, 30, sequences=2, longest=150)
    with pytest.warns(lazymhp.LazyMHPWarning, match="stopped at the last 2 entities"):
        table = lazymhp.attribute(model, events, candidates=2)
    assert np.mean(compare(model, events, table)) > 0.7


@pytest.mark.filterwarnings("ignore::lazymhp.LazyMHPWarning")
def test_a_short_search_still_finds_a_strong_old_parent_and_the_entitys_own():
    model = random_model(0, 12, timescales=1, decays=np.array([0.1]))
    model.influence[0], model.self_excitation[1] = 5, 50
    events = make_events([[(f"e{x}", x / 2) for x in range(12)] + [("e1", 7)]])
    assert lazymhp.attribute(model, events, candidates=1)["parent_entity"].to_pylist()[-2:] == ["e0", "e1"]


@pytest.mark.parametrize("seed", range(6))
def test_shares_of_the_factors(seed):
    model, events = varied_case(seed)
    known, rows, _ = align(model, events)
    found = score_model(model, known, rows, 2, by_event=True, shares=True)
    rates, shares = found.rates, found.shares
    matrix, expected = dense.adjacency(model), np.zeros(model.dim)
    beta = model.decays[model.factor_timescale]
    for pairs, start, _ in dense.sequences(model, events):
        for x, now in (pair for pair in pairs if pair[1] >= start):
            z = sum(model.influence[y] * np.exp(-beta * (now - t)) for y, t in pairs if t < now and y != x)
            expected += beta * model.susceptibility[x] * z / dense.intensity(model, matrix, pairs, x, now)
    np.testing.assert_allclose(shares[: model.dim], expected, rtol=1e-9)
    background = np.nansum(model.base_rate[rows][known.entity] / rates)
    assert background + shares.sum() == pytest.approx(events.scored().sum(), rel=1e-12)


def test_times_stay_on_the_events_clock():
    model = random_model(0, time_unit="hours")
    events = make_events([[("e0", 0), ("e1", 3600)]], end=7200, time_unit="seconds", dates=True)
    row, in_hours = (
        lazymhp.attribute(model, one).to_pylist()[1] for one in (events, events.in_unit("hours"))
    )
    assert (row["time"], in_hours["time"]) == (datetime(1970, 1, 1, 1, tzinfo=UTC), 1)
    assert row["parent_probability"] == pytest.approx(in_hours["parent_probability"], rel=1e-12)


def test_the_command(tmp_path, capsys):
    files = [str(tmp_path / "model.parquet"), str(tmp_path / "events.parquet")]
    random_model(0).save(files[0])
    events = make_events([[("e0", 1), ("e1", 2)], [], [("e2", 3)]])
    events.save(files[1])
    for name, rows in (("s0", 2), ("s1", 0)):
        assert run(["attribute", *files, "--sequence", name]) == 0
        header, *lines = capsys.readouterr().out.splitlines()
        assert (header.split("\t"), len(lines)) == (attribute.COLUMNS, rows)
    assert run(["attribute", *files, "--sequence", "S2"]) == 1
    assert "Did you mean 's2'" in capsys.readouterr().err
