"""The clock's local time and seasons, the mixes' kernels, and fits on realistic backgrounds."""

import json
import math
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow.parquet as pq
import pytest
from dense_terms import Sequence, events_for, model_with

import lazymhp
from benchmarks.terms.scenarios import WEEK, office_hours, scenario
from benchmarks.terms.truths import events_of, noise
from lazymhp.kernels import mixes
from lazymhp.terms.clock import Clock
from lazymhp.terms.time_tables.rhythms import period_levels
from lazymhp.training.inspection.term_inputs import find_term_inputs

DAY, ZONE = 0.02, "America/New_York"  # so the random events span 1970, and three changes of the clocks
HOUR, SEASON = DAY / 24, DAY * 365.2425 / 4
OFFSETS = np.array(
    [
        datetime.fromtimestamp(3600 * hour, ZoneInfo(ZONE)).utcoffset().total_seconds()
        for hour in range(15_000)
    ]
) * (HOUR / 3600)


class LocalSequence(Sequence):
    def calendar(self, x, now):
        clock = self.terms.clock
        step = math.floor((now + OFFSETS[math.floor(now / HOUR)] - clock.origin) / clock.step) % len(
            clock.cycle
        )
        modes = clock.cycle[step] * clock.mode_cycles[step] * clock.levels[sum(clock.edges < now)]
        return clock.seasons[math.floor(now / SEASON) % 4] * (clock.mix[x] @ modes)

    def background_between(self, x, first, last):
        clock = self.terms.clock
        steps = [clock.origin + clock.step * np.arange(20) - offset for offset in set(OFFSETS)]
        changes = HOUR * (1 + np.flatnonzero(np.diff(OFFSETS)))
        cuts = np.unique(np.clip(np.concatenate([*steps, changes, SEASON * np.arange(9)]), first, last))
        return math.fsum(Sequence.background_between(self, x, *ends) for ends in pairwise(cuts))


@pytest.mark.parametrize("names", [["clock", "age"], ["clock", "sizes", "once", "age"]], ids=",".join)
def test_seasons_and_local_time_are_exact(names):
    model, events = model_with(names, 0), events_for(names, 0)
    clock = replace(model.terms.clock, seasons=np.array([0.5, 2, 1, 0.7]), time_zone=ZONE, day=DAY)
    model = replace(model, terms=model.terms.with_term(clock))
    expected = math.fsum(LocalSequence(model, events, h).log_likelihood() for h in range(events.n_sequences))
    assert lazymhp.evaluate(model, events).log_likelihood == pytest.approx(expected, abs=1e-10)


def test_the_mixes_are_summed_and_updated_as_their_formula_says():
    random, sizes, priors = np.random.default_rng(0), (8, 3, 16), (0.2, 0.5, 0.1)
    old = [random.uniform(0.1, 1, (300, size)).astype(np.float32) for size in sizes]
    totals = mixes.add_products(np.hstack(old), [0, 8, 11], sizes, 2)
    np.testing.assert_allclose(totals, np.einsum("xm,xa,xz->zma", *old, dtype=float).reshape(16, -1))
    events, exposure = random.exponential(1, (300, 32)).astype(np.float32), random.uniform(0.1, 1, (16, 8, 3))
    found, new = mixes.update_mixes(old, events, priors, exposure.reshape(16, -1), sizes, 2), list(old)
    for axis, (letter, total) in enumerate(zip("maz", (1, 1, 16), strict=True)):
        mix, counts = new[axis], events[:, 8 * axis :][:, : sizes[axis]]
        each = np.einsum(f"xm,xa,xz,zma->x{letter}", *new, exposure) / mix
        even = counts.sum(axis=1) / np.vecdot(each, mix) * mix.mean(axis=1)
        mix = (counts + priors[axis]) / (even[:, None] * each + priors[axis])
        new[axis] = total * mix / mix.sum(axis=1, keepdims=True)
    new[2] /= np.einsum("xm,xa,xz,zma->x", *new, exposure)[:, None]
    for ours, expected in zip(found, new, strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-4)


@pytest.mark.parametrize(("is_planted", "least", "most"), [(False, 0, 0.08), (True, 0.24, 0.36)])
def test_life_cycles_and_topics_are_not_called_triggered(is_planted, least, most):
    model = lazymhp.train(scenario("both", 5, is_planted, 12_000, 36, 300)[0], terms="auto", dim=8)
    assert {"age", "topics"} <= set(model.terms) and least <= model.metadata["triggered_share"] <= most


def test_the_file_and_the_report_show_each_topics_entities(command, tmp_path):
    scenario("topics", 0, events=9000, entities=30, sequences=200, topics=3)[0].save("events.parquet")
    command("train events.parquet --terms topics --factor-level 0 -o m")
    groups = json.loads(pq.read_schema("m").metadata[b"lazymhp"])["leading_entities"]
    assert command("info m --json").json["leading_entities"] == groups
    planted = [{int(name[1:]) % 3 for name in group["entities"][:5]} for group in groups["topics"]]
    assert set.union(*planted) == {0, 1, 2} and max(map(len, planted)) == 1
    command("report m -o report.html")
    assert ", ".join(groups["topics"][0]["entities"]) in (tmp_path / "report.html").read_text()


def test_a_window_that_opens_at_its_first_event_earns_nothing_by_that():
    events = noise("flat", 0, events=4000, sequences=400)
    events = replace(events, start=events.time[events.offsets[:-1]])
    curves = lazymhp.train(events, terms="age", factor_level=0).terms.age.curves
    assert (curves[0] < 1.1 * curves[1:].max(axis=0)).all()


def test_levels_that_span_many_orders_of_magnitude_are_not_biased():
    exposure = np.geomspace(1, 1e-7, 20)[:, None] * np.ones(8)
    levels = period_levels(np.full((20, 8), 50.0), exposure, np.zeros(20, bool))
    np.testing.assert_allclose(levels * exposure, 50, rtol=0.02)


def test_only_a_real_silence_gets_a_period():
    outage, nights = scenario("outage", 0)[0], office_hours("Asia/Kolkata", 0)
    found = [Clock.initial(find_term_inputs(x), 1, 1).silences for x in (outage, nights, noise("flat", 0))]
    assert found[0].tolist() == [pytest.approx([250, 250 + WEEK], abs=1)] and found[1:] == [None, None]


def test_time_outside_all_windows_is_no_silence():
    time = scenario("outage", 0)[0].time
    events = events_of((time > 250).astype(int), np.zeros(len(time), int), time, 2, 4 * WEEK)
    events = replace(events, start=np.array([0.0, 250 + WEEK]), end=np.array([250.0, 4 * WEEK]))
    assert Clock.initial(find_term_inputs(events), 1, 1).silences is None


@pytest.mark.parametrize("swing", [0, 0.6])
def test_a_yearly_cycle_is_found_where_there_is_one(swing):
    random, year = np.random.default_rng(0), 24 * 365.2425
    time = random.uniform(0, 12 * year, 20_000)
    time = time[random.random(len(time)) < (1 + swing * np.sin(2 * np.pi * time / year)) / 2]
    events = events_of(np.zeros(len(time), int), random.integers(5, size=len(time)), time, 1, 12 * year)
    seasons = lazymhp.train(events, terms="clock", factor_level=0).terms.clock.seasons
    np.testing.assert_allclose(seasons, 1 + swing * np.sin(2 * np.pi * (np.arange(24) + 0.5) / 24), atol=0.2)


def test_a_warm_start_goes_on_from_the_old_background():
    events, options = (
        scenario("both", 0, events=6000, entities=24, sequences=150)[0],
        {"dim": 2, "epochs": 30},
    )
    old = lazymhp.train(events, terms="clock,sizes,age,topics", **options)
    new = lazymhp.train(events, init=old, epochs=1)
    assert new.metadata["log_likelihood_per_event"] > old.metadata["log_likelihood_per_event"] - 0.005


@pytest.mark.filterwarnings("error::lazymhp.LazyMHPWarning")
def test_a_forecast_far_beyond_the_training_time_warns_and_allows_for_an_end():
    events = noise("flat", 0, events=300, entities=2, sequences=1)
    model = lazymhp.train(events, dim=1, terms="none", factor_level=0)
    near = lazymhp.forecast(model, events, horizon=events.observed_time, at="last", draws=100).to_pylist()[0]
    with pytest.warns(lazymhp.LazyMHPWarning, match="far longer than all the time"):
        far = lazymhp.forecast(model, events, horizon=9 * events.observed_time, at="last").to_pylist()[0]
    assert near["q05"] > 240 and far["q05"] == 0 and far["q50"] == pytest.approx(2700, rel=0.1)


@pytest.mark.filterwarnings("ignore::lazymhp.LazyMHPWarning")
@pytest.mark.parametrize("terms", ["none", "auto"])
def test_the_interval_of_one_fading_cascade_covers_what_came(terms):
    events = lazymhp.read_events(
        Path(__file__).parents[1] / "cases/one-cascade.txt", entity_col="none", end=3600
    )
    row = lazymhp.forecast(lazymhp.train(events, terms=terms), events, horizon=32400, draws=100).to_pylist()[
        0
    ]
    assert row["q05"] <= 23 <= row["q95"]
