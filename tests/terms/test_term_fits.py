"""Fitting terms: what is planted is found, and nothing is found in noise."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
from builders import make_events, with_random_marks
from dense_terms import EACH_AND_ALL, events_for, full_adjacency, model_with

import lazymhp
from benchmarks.terms.truths import NOISES, as_table, noise, planted, with_opener
from lazymhp.terms.backgrounds import BackgroundProduct
from lazymhp.terms.clock import Clock
from lazymhp.terms.combination import TERM_CLASSES
from lazymhp.terms.pairs import Pairs
from lazymhp.training.inspection.diagnostics import diagnose
from lazymhp.training.inspection.term_inputs import find_term_inputs
from lazymhp.training.settings import TERM_NAMES
from lazymhp.training.solvers import candidates

pytestmark = pytest.mark.filterwarnings("ignore:.*(unstable|at the cap)")
GIVEN = {"factor_level": 0.2, "pair_price": 4}


def test_the_flag_knows_every_term():
    assert tuple(TERM_CLASSES) == TERM_NAMES


@pytest.mark.parametrize("names", EACH_AND_ALL, ids=",".join)
def test_a_fit_recovers_the_model_that_drew_the_events(names):
    truth = model_with(names, 4, entities=20, timescales=1, dim=1)
    if truth.terms.pairs:
        strong = Pairs.of(np.array([3, 9, 15]), np.array([4, 1, 3]), np.full((3, 1), 0.4))
        truth = replace(truth, terms=replace(truth.terms, pairs=strong))
    truth = replace(truth, base_rate=truth.base_rate / 3, influence=truth.influence * 0.6)
    train, test = (
        lazymhp.simulate(truth, sequences=5000, duration=9, seed=seed, max_events=200) for seed in (5, 2)
    )
    # Factors that were turned down for the pairs grow back slowly, and meanwhile a pair may stand in for
    # them.
    pairs = GIVEN | {"pair_price": 8, "tol": 1e-6, "early_stop": False} if "pairs" in names else {}
    model = lazymhp.train(train, dim=1, terms=names, threads=2, **pairs)
    ours, best = (lazymhp.evaluate(one, test).log_likelihood_per_event for one in (model, truth))
    # A fitted background's cells are not those of the truth.
    assert ours > best - (0.04 if model.terms.backgrounds else 0.003)
    assert model.decays == pytest.approx(truth.decays, rel=0.15 if "age" in names else 0.1)
    found, true = model.terms, truth.terms
    if true.sizes:
        assert found.sizes.shape == pytest.approx(true.sizes.shape, rel=0.15)
    if true.place:
        ratios = found.place.multipliers[:4, 0] / true.place.multipliers[:, 0]
        assert ratios == pytest.approx(ratios.mean(), rel=0.2)
    if true.marks:
        classes = np.searchsorted(true.marks.edges, found.marks.examples[:, 0])
        ratios = found.marks.multipliers[:, 0] / true.marks.multipliers[[*classes, -1], 0]
        assert ratios == pytest.approx(ratios.mean(), rel=0.2)
    if true.pairs:
        rows = np.array([int(name[1:]) for name in model.entities])
        assert np.array_equal(found.pairs.renumbered(rows).keys, true.pairs.keys)


@pytest.mark.parametrize("terms", ["once", "auto"])
@pytest.mark.parametrize("latest_start", [0, 50])
@pytest.mark.parametrize("seed", range(2))
def test_no_link_into_an_entity_that_opens_every_sequence_stands_out(seed, latest_start, terms):
    events = with_opener(seed, latest_start, sequences=600)
    model = lazymhp.train(events, terms=terms, seed=seed)
    assert "once" in model.terms and "opener" not in lazymhp.influence(model, top=20)["target"].to_pylist()
    assert 1 < lazymhp.forecast(model, events, at="last", horizon=1e7, draws=20)["mean"][0].as_py() <= 40


def test_the_scales_keep_their_meaning():
    names = EACH_AND_ALL[-2]
    events = lazymhp.simulate(model_with(names, 0), sequences=300, duration=9, max_events=100)
    model = lazymhp.train(events, dim=3, timescales=2, terms=names, factor_level=0.7, pair_price=0, epochs=30)
    multipliers = model.terms.multipliers(2).reshape(-1, 2)[model.terms.classes_of(events)]
    np.testing.assert_allclose(multipliers.mean(axis=0), 1, rtol=1e-9)
    modes = BackgroundProduct.of([model.terms.clock]).combined_modes(events.start, events.start, events.end)
    np.testing.assert_allclose(modes.sum(axis=0), events.observed_time)
    np.testing.assert_allclose(model.terms.clock.mix.sum(axis=1), 1, rtol=1e-6)
    background = lazymhp.attribute(model, events)["background_probability"].to_numpy().mean()
    assert model.metadata["triggered_share"] == pytest.approx(1 - background, rel=1e-9)
    last = model.metadata["history"]["log_likelihood_per_event"][-1]
    assert model.metadata["log_likelihood_per_event"] == pytest.approx(last, abs=2e-3)


@pytest.mark.parametrize("kind", NOISES)
def test_auto_finds_no_influence_in_noise(kind, command):
    noise(kind, 0, events=8000, entities=10, sequences=60).save("noise.parquet")
    printed = command("train noise.parquet --terms auto --dim 8 -o m")
    facts = command("info m --json").json
    assert facts["terms"] == {"flat": [], "sizes": ["sizes"]}.get(kind, ["clock"])
    assert facts["triggered_share"] < 0.05 and "no sign that one entity influences another" in printed.stderr
    assert command("influence m").stdout == "source\ttarget\tweight\n"
    command("report m noise.parquet -o report.html")


def test_auto_finds_a_planted_network_and_repeats_itself():
    events, links = planted(0, events=8000, entities=80, sequences=60)
    model, again = (lazymhp.train(events, terms="auto", dim=8) for _ in range(2))
    assert {"clock", "pairs"} <= set(model.terms)
    assert lazymhp.evaluate(model, events, network=as_table(links)).network_break_even > 0.9
    assert model.metadata["triggered_share"] == pytest.approx(0.5, abs=0.07)
    assert model.metadata == again.metadata and np.array_equal(full_adjacency(model), full_adjacency(again))


def test_a_catalogue_with_marks_is_a_model_of_one_entity(command, tmp_path):
    rng, rows = np.random.default_rng(0), []
    times = rng.uniform(0, 5000, 2500)
    while len(times):
        magnitudes = 3 + rng.exponential(0.43, len(times)).clip(max=3)
        rows += [f"{time},{size:.2f}\n" for time, size in zip(times, magnitudes, strict=True)]
        times = np.repeat(times, rng.poisson(0.2 * np.exp(1.6 * (magnitudes - 3))))
        times += rng.exponential(0.1, len(times))
    (tmp_path / "quakes.csv").write_text("time,magnitude\n" + "".join(rows))
    command("preprocess quakes.csv --entity-col none --mark-col magnitude")
    summary = command("train quakes.parquet --terms auto --json").json
    marks = lazymhp.Model.load("quakes.model.parquet").terms.marks
    assert summary["choice"]["split_by"] == "time" and summary["choice"]["gains"]["marks"] > 0.05
    assert marks.multipliers[-2].max() > 20 * marks.multipliers[0].min()
    assert "no sign" not in command("info quakes.model.parquet").stdout
    assert command("simulate quakes.model.parquet").stdout.startswith("sequence\tentity\ttime\tmark\n")


@pytest.mark.parametrize("kind", NOISES)
def test_plain_training_hints_at_what_it_sees(kind, command):
    noise(kind, 1, events=5000).save("noise.parquet")
    hints = [
        line
        for line in command("train noise.parquet --dim 2 --epochs 2").stderr.splitlines()
        if "hint" in line
    ]
    assert [kind in hint and "--terms auto" in hint for hint in hints] == [True] * (kind != "flat")
    assert "hint" not in command("train noise.parquet --dim 2 --epochs 2 --terms none").stderr


def test_entities_that_never_repeat_are_a_symptom_only_beyond_chance():
    rng = np.random.default_rng(0)
    for entities, expected in ((12, ["entities that never repeat"]), (10**6, [])):
        rows = [
            [(f"e{x}", rng.uniform(0, 10)) for x in rng.choice(entities, 6, replace=False)]
            for _ in range(100)
        ]
        assert diagnose(make_events(rows), has_repeats=False) == expected


@pytest.mark.parametrize(
    ("unit", "scale", "rounding", "steps"),
    [
        ("hours", 1, 0, 168),
        (None, 3600, 0, 168),
        (None, 17.3, 0, 1),
        ("days", 1 / 24, 1, 7),
        ("years", 1, 1, 1),
    ],
)
def test_the_cycle_is_no_finer_than_the_times(unit, scale, rounding, steps):
    events = noise("rhythm", 0, events=9000)
    time = np.floor(events.time * scale) if rounding else events.time * scale
    events = replace(events, time=time, end=events.end * scale, time_unit=unit)
    assert len(Clock.initial(find_term_inputs(events), 1, 1).cycle) == steps


def test_a_hub_has_all_its_targets_and_a_bounded_number_of_sources(monkeypatch):
    monkeypatch.setattr(candidates, "MOST_SOURCES", 5)
    rng = np.random.default_rng(0)
    starts = rng.uniform(0, 900, (30, 6))
    rows = [[(f"e{x}", t), ("sink", t + 0.1)] for x in range(30) for t in starts[x]]
    rows += [[("hub", t), (f"f{x}", t + 0.1)] for x in range(30) for t in starts[x]]
    model = lazymhp.train(make_events(rows, end=1000), dim=1, terms="pairs", factor_level=0, pair_price=2)
    pairs, row = model.terms.pairs, model.entities.index
    assert np.count_nonzero(pairs.sources == row("hub")) == 30
    assert 0 < np.count_nonzero(pairs.targets == row("sink")) <= 5


def test_a_warm_start_keeps_the_terms_and_the_score():
    events, _ = planted(1, events=5000, entities=40, sequences=40)
    for level in (0.2, 0.7):
        first = lazymhp.train(
            events, dim=4, terms="clock,sizes,place,pairs", factor_level=level, pair_price=4
        )
        for same in (events, events.in_unit("minutes")):
            again = lazymhp.train(same, init=first, epochs=1)
            assert list(again.terms) == list(first.terms)
            score = again.metadata["log_likelihood_per_event"] + np.log(60) * (same is not events)
            assert score == pytest.approx(first.metadata["log_likelihood_per_event"], abs=0.02)
    assert not lazymhp.train(events, init=first, terms="none", epochs=1).terms


DEGENERATE = {
    "one event": make_events([[("a", 1)]]),
    "only ties": make_events([[("a", 1), ("b", 1)], [("b", 1), ("c", 1)]]),
    "events at the ends": make_events([[("a", 0), ("b", 10)], []]),
    "windows of no length": make_events([[("a", 1)], [("a", 2), ("b", 3)]], start=[1, 0], end=[1, 5]),
    "history alone": make_events([[("a", -3), ("c", -1)], [("a", 2), ("b", 3)]]),
    "Unix nanoseconds": make_events(
        [[("a", 1.7e18), ("b", 1.7e18 + 1e9)]], 1.7e18, 1.7e18 + 1e10, time_unit="nanoseconds"
    ),
    "random": events_for(["once"], 5),
}


@pytest.mark.filterwarnings("ignore::lazymhp.LazyMHPWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("strength", [0, 1])
@pytest.mark.parametrize("terms", ["auto", *(",".join(names) for names in EACH_AND_ALL[-2:])])
@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_data_gives_a_model_that_answers(name, terms, strength, tmp_path):
    events = replace(DEGENERATE[name], mark=np.arange(DEGENERATE[name].n_events) % 2.0)
    lazymhp.train(events, dim=2, timescales=2, terms=terms, prior_strength=strength).save(tmp_path / "m")
    model = lazymhp.Model.load(tmp_path / "m")
    assert np.isfinite(lazymhp.evaluate(model, events, ranking=True, goodness_of_fit=True).log_likelihood)
    assert np.isfinite(lazymhp.intensity(model, events, points=5)["intensity"].to_numpy()).all()


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("--terms once", 1, "acts more than once in the sequence"),
        ("--terms marks", 1, "preprocess --mark-col"),
        ("--terms clock,auto", 2, "give none, auto, or some of clock,"),
        ("--terms clock --solver adam", 2, "cannot fit terms"),
        ("--terms auto --solver lbfgs", 2, "cannot fit terms"),
        ("--terms clock --pair-price 3", 2, "needs the term `pairs`"),
    ],
)
def test_what_cannot_be_fitted_is_refused(command, data, flags, status, message):
    assert message in command(f"train train.parquet {flags}", status).stderr


def test_marks_that_are_names_go_by_name(events, tmp_path):
    named = with_random_marks(events, pa.array(["buy", "sell", "hold"]))
    model = lazymhp.train(named, dim=2, terms="marks", epochs=5)
    model.save(tmp_path / "m")
    reordered = replace(named, mark=2 - named.mark, mark_names=named.mark_names[::-1])
    score = lazymhp.evaluate(lazymhp.Model.load(tmp_path / "m"), reordered).log_likelihood_per_event
    assert score == pytest.approx(model.metadata["log_likelihood_per_event"], rel=1e-12)
    assert set(lazymhp.simulate(model, sequences=20).mark_names.to_pylist()) == {"buy", "sell", "hold"}
    with pytest.raises(lazymhp.LazyMHPError, match="its marks are numbers, and the model's are names"):
        lazymhp.evaluate(model, with_random_marks(events))
    with pytest.warns(lazymhp.LazyMHPWarning, match="these events have none"):
        lazymhp.evaluate(model, events)


def test_tune_chooses_terms_too(command):
    noise("sizes", 0, events=3000, entities=6, sequences=60).save("noise.parquet")
    assert command("tune noise.parquet --terms auto --json").json["terms"] == ["sizes"]


def test_the_echo_turns_a_share_of_each_pair_s_children_round():
    pairs, counts = model_with(["pairs"], 0).terms.pairs, np.array([5, 40, 11, 3, 20, 9])
    rows, columns = np.indices((6, 6))
    before, after = (
        one.weight_of(rows, columns) * (counts + 1) for one in (pairs, pairs.echoed(0.2, counts))
    )
    assert after == pytest.approx(0.8 * before + 0.2 * before.T)


def test_a_ramp_that_ends_a_short_fit_reaches_the_full_price():
    events = noise("flat", 0, events=6000, entities=30)
    model = lazymhp.train(events, dim=2, terms="pairs", factor_level=0.7, pair_price=12, epochs=8)
    assert len(model.terms.pairs) == 0
