import json
from dataclasses import replace

import dense_queries
import numpy as np
import pytest
from builders import random_model
from lazymhp_cli.main import run
from scipy.stats import ks_2samp

import lazymhp
from lazymhp.analysis.prediction.random_model import community_model
from lazymhp.scoring.adjacency.operator import Adjacency
from lazymhp.scoring.alignment import align
from lazymhp.scoring.stability import spectral_radius


def counts_by_entity(model, events):
    """Sequences × entities."""
    counts = np.zeros((events.n_sequences, model.n_entities))
    rows = align(model, events).rows[events.entity]
    np.add.at(counts, (events.for_each_event(np.arange(events.n_sequences)), rows), 1)
    return counts


def assert_expected_counts(model, duration):
    counts = counts_by_entity(model, lazymhp.simulate(model, sequences=20_000, duration=duration, seed=1))
    error = counts.mean(axis=0) - dense_queries.expected_counts(model, duration)
    assert (np.abs(error) <= 4 * counts.std(axis=0) / np.sqrt(len(counts)) + 1e-12).all()


@pytest.mark.parametrize(("entities", "timescales", "dtype"), [(1, 1, float), (6, 3, float), (75, 2, "f4")])
def test_counts_match_their_expected_values(entities, timescales, dtype):
    assert_expected_counts(random_model(entities, entities, timescales=timescales, dtype=dtype), 4.0)


def test_an_entity_may_own_a_factor_and_others_may_have_no_part_in_it():
    model = random_model(0, entities=12, dim=2, timescales=1)
    u, v = model.susceptibility, model.influence
    u[:, 0] *= 1e-20
    u[9, 0], v[9, 0], u[3], model.base_rate[3] = 1, 5e19, 0, 0
    assert_expected_counts(model, 4.0)


@pytest.mark.parametrize("new_only", [False, True])
def test_it_agrees_with_ogatas_thinning(new_only):
    model, rng = random_model(3), np.random.default_rng(0)
    twin = [[t for _, t in dense_queries.thinning(model, 6.0, rng, new_only=new_only)] for _ in range(1500)]
    events = lazymhp.simulate(model, sequences=10_000, duration=6, new_only=new_only)
    ours = np.split(events.time, events.offsets[1:-1])
    for statistic in (len, np.mean, lambda times: np.diff(times).min()):
        samples = [[statistic(times) for times in drawn if len(times) > 1] for drawn in (ours, twin)]
        assert ks_2samp(*samples).pvalue > 0.005
    assert all((np.diff(times) > 0).all() for times in ours)
    assert (counts_by_entity(model, events).max() == 1) == new_only


def test_threads_do_not_change_the_draw():
    one, three = (lazymhp.simulate(random_model(0), sequences=12_000, threads=count) for count in (1, 3))
    assert np.array_equal(one.time, three.time) and len(np.unique(one.time)) == one.n_events


def test_a_seed_repeats():
    one, again, other = (lazymhp.simulate(random_model(0), sequences=20, seed=seed) for seed in (5, 5, 6))
    assert np.array_equal(one.time, again.time) and not np.isin(one.time, other.time).any()


@pytest.mark.parametrize("scale", [10, 1e15])
def test_an_unstable_model_stops_at_the_cap_and_its_windows_end_there(scale):
    model = replace(random_model(0), influence=random_model(0).influence * scale)
    with pytest.warns(lazymhp.LazyMHPWarning, match="unstable.* stopped at the cap of 500 events"):
        events = lazymhp.simulate(model, sequences=10, duration=100, max_events=500)
    assert (events.lengths() == 500).all()
    assert np.array_equal(events.end, events.time[events.offsets[1:] - 1])


def test_the_default_size_is_that_of_training():
    events = lazymhp.simulate(random_model(0, metadata={"observed_time": 21.0, "data": {"sequences": 7}}))
    assert events.end.tolist() == [3.0] * 7


@pytest.mark.parametrize("entities", [1, 2, 9, 200])
def test_the_random_model_is_stable(entities):
    model = community_model(entities, 0)
    assert spectral_radius(Adjacency(model)) == pytest.approx(0.75, rel=1e-5)
    assert len(set(model.entities)) == entities


def test_the_command_writes_the_same_events_as_a_table_and_as_text(tmp_path, capsys):
    table, model = str(tmp_path / "events.parquet"), str(tmp_path / "model.parquet")
    size = ["--sequences", "30", "--duration", "2d"]
    assert run(["simulate", *size, "--entities", "16", "-o", table, "--save-model", model, "--json"]) == 0
    summary, events = json.loads(capsys.readouterr().out), lazymhp.read_events(table)
    assert (summary["events"], events.n_sequences, events.end[0]) == (events.n_events, 30, 48)
    assert run(["simulate", model, *size]) == 0
    header, *rows = capsys.readouterr().out.splitlines()
    assert header == "sequence\tentity\ttime"
    assert [float(row.split("\t")[2]) for row in rows] == events.time.tolist()


@pytest.mark.parametrize(
    ("arguments", "status"),
    [(["--duration", "nan"], 2), (["--duration", "1e15"], 1), (["model.parquet", "--entities", "5"], 2)],
)
def test_impossible_requests_are_refused(arguments, status):
    assert run(["simulate", *arguments]) == status
