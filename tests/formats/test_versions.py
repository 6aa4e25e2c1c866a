"""A file of each format version, written once and never again. Every later release must open them whole."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from builders import marks_of

import lazymhp
from lazymhp.api.job import Job
from lazymhp.files.checkpoint_file import StoredArrays
from lazymhp.files.inputs import Input
from lazymhp.files.parquet import FORMAT_VERSIONS, open_parquet, read_description
from lazymhp.pipeline.gate import Gate
from lazymhp.pipeline.plan import Export, read_plan
from lazymhp.pipeline.train_config import with_config
from lazymhp.training import provenance

HERE = Path(__file__).parent


def test_every_version_has_its_file():
    for kind, newest in FORMAT_VERSIONS.items():
        assert all((HERE / f"{kind}-{version}.parquet").exists() for version in range(1, newest + 1))


def test_event_table_1():
    events = lazymhp.read_events(HERE / "events-1.parquet")
    assert events.sequence_names.to_pylist() == ["s0", "s1", "s2"]
    assert [events.entity_names[row].as_py() for row in events.entity] == ["007", "Zoë", "007", "Zoë", "NA"]
    assert (events.offsets.tolist(), events.time.tolist()) == ([0, 3, 3, 5], [0.5, 2, 2.25, 3, 4])
    assert (events.start.tolist(), events.end.tolist(), events.time_unit) == ([1, 0, 0], [5, 6, 7], "days")


def test_event_table_1_with_marks():
    events = lazymhp.read_events(HERE / "events-1-marks.parquet")
    assert (events.offsets.tolist(), events.time.tolist()) == ([0, 3, 3, 5], [0.5, 2, 2.25, 3, 4])
    assert marks_of(events) == [4.5, None, -1, 0, 1e6]


def test_model_1():
    model = lazymhp.Model.load(HERE / "model-1.parquet")
    assert (model.entities, model.event_counts.tolist()) == (["007", "Zoë"], [1, 2])
    assert (model.base_rate.tolist(), model.self_excitation.tolist()) == (
        [0.5, 0.25],
        [[0.125, 0], [0, 0.25]],
    )
    assert model.susceptibility.tolist() == [[0.25, 0.5], [0.75, 0.5]]
    assert model.influence.tolist() == [[0.5, 0.125], [0, 0.25]]
    assert (model.decays.tolist(), model.factor_timescale.tolist()) == ([2, 0.5], [0, 1])
    assert (model.time_unit, model.observed_time) == ("days", 17)


def test_model_2():
    model = lazymhp.Model.load(HERE / "model-2.parquet")
    terms = model.terms
    assert list(terms) == ["clock", "sizes", "place", "marks", "once", "pairs"]
    assert (model.entities, model.influence.tolist()) == (["007", "Zoë"], [[0.5, 0.125], [0, 0.25]])
    assert (terms.clock.edges.tolist(), terms.clock.origin, terms.clock.step) == ([2.5], -1, 0.5)
    assert (terms.clock.levels.tolist(), terms.clock.cycle.tolist()) == ([[1, 2], [0.5, 0.25]], [0.5, 1.5])
    assert (terms.clock.mix.tolist(), terms.sizes.shape) == ([[0.25, 0.75], [1, 0]], 3)
    assert terms.place.multipliers.tolist() == [[2, 1], [0.5, 1]]
    assert (terms.marks.edges.tolist(), terms.marks.multipliers[:, 0].tolist()) == ([2], [0.5, 4, 1])
    assert (terms.pairs.targets.tolist(), terms.pairs.weights.tolist()) == ([1], [[0.25, 0.125]])
    events = lazymhp.read_events(HERE / "events-1-marks.parquet")
    with pytest.warns(lazymhp.LazyMHPWarning, match="left out 1 event whose entity had acted"):
        assert lazymhp.evaluate(model, events).log_likelihood == pytest.approx(-10.57459911781346, rel=1e-12)


def test_model_3():
    model = lazymhp.Model.load(HERE / "model-3.parquet")
    clock, age, topics = model.terms.backgrounds.terms
    assert (clock.time_zone, clock.day, clock.seasons.tolist()) == ("Europe/Berlin", 1, [0.5, 1.5])
    assert (clock.mode_cycles.tolist(), clock.silences.tolist()) == ([[1, 2], [1, 0.5]], [[2.5, 2.75]])
    assert (age.edges.tolist(), age.curves.tolist()) == ([0, 1.25], [[0.5, 0.25], [2, 1], [1, 3]])
    assert (age.mix.tolist(), topics.mix.tolist()) == ([[1, 0], [0.25, 0.75]], [[1.5, 0.5], [0.25, 2]])
    assert topics.shares.tolist() == [0.75, 0.25]
    events = lazymhp.read_events(HERE / "events-1.parquet")
    with pytest.warns(lazymhp.LazyMHPWarning, match="never saw"):
        assert lazymhp.evaluate(model, events).log_likelihood == pytest.approx(-13.353880860636298, rel=1e-12)


def test_checkpoint_1():
    path = str(HERE / "checkpoint-1.parquet")
    with open_parquet(Input(path, path)) as file:
        description = read_description(file, path, "checkpoint")
        arrays = dict(StoredArrays(file, description, path))
    assert (description["epochs"], description["data"]["events"], description["settings"]["dim"]) == (1, 4, 2)
    assert arrays["counters"].tolist() == [1, *(scores[0] for scores in description["history"].values())]
    assert arrays["fitted.influence"].shape == (16, 8)
    assert all(np.isfinite(array).all() for array in arrays.values())


def test_checkpoint_1_resumes_in_a_later_release(tmp_path, monkeypatch):
    monkeypatch.setattr(provenance, "__version__", "99.0")
    path = shutil.copy(HERE / "checkpoint-1.parquet", tmp_path)
    with open_parquet(Input(path, path)) as file:
        stored = read_description(file, path, "checkpoint")
    job = Job(**stored["settings"], checkpoint=path, threads=1)
    with job.fitted(HERE / "events-1.parquet") as model:
        assert (job.checkpoint.resumed_epochs, model.metadata["version"]) == (1, "99.0")


def test_checkpoint_1_with_terms_resumes_in_its_second_stage(tmp_path):
    path = shutil.copy(HERE / "checkpoint-1-terms.parquet", tmp_path)
    with open_parquet(Input(path, path)) as file:
        stored = read_description(file, path, "checkpoint")
    job = Job(**stored["settings"], checkpoint=path, threads=1)
    with job.fitted(HERE / "events-1-marks.parquet") as model:
        assert (job.checkpoint.resumed_epochs, model.metadata["epochs"]) == (6, 8)
        assert model.metadata["log_likelihood_per_event"] == pytest.approx(-2.981272715, abs=1e-4)


@pytest.mark.filterwarnings("ignore::lazymhp.LazyMHPWarning")
def test_pickles_with_terms():
    model, events, scores = pickle.loads((HERE / "objects-2.pickle").read_bytes())
    assert list(model.terms) == ["clock", "sizes", "place", "marks", "once", "pairs"]
    assert (model.terms.sizes.shape, model.terms.pairs.weights.tolist()) == (3, [[0.25, 0.125]])
    assert lazymhp.evaluate(model, events).log_likelihood == pytest.approx(scores.log_likelihood, rel=1e-14)


@pytest.mark.filterwarnings("ignore::lazymhp.LazyMHPWarning")
def test_pickles_of_the_first_release():
    model, events, scores = pickle.loads((HERE / "objects-1.pickle").read_bytes())
    assert (model.entities, events.n_events) == (["007", "Zoë"], 5)
    assert (events.mark, events.select().mark_names) == (None, None)
    assert lazymhp.evaluate(model, events).log_likelihood == pytest.approx(scores.log_likelihood, rel=1e-14)


def test_train_config_1():
    files = {"events": "events-1.parquet", "output": "model.parquet", "valid": "valid.parquet"}
    files |= {"init": "model-1.parquet", "checkpoint": "checkpoint", "log": "log.jsonl"}
    expected = {key: str(HERE / name) for key, name in files.items()}
    expected |= {"dim": 2, "timescales": 2, "decay": [2, 0.5], "prior_strength": 0.5, "epochs": 3, "tol": 0}
    expected |= {"seed": 1, "momentum": False, "solver": "adam", "learning_rate": 0.1, "drop_absent": True}
    expected |= {"max_time": "30m", "threads": 1, "json": True, "quiet": True}
    assert with_config({}, HERE / "train-1.toml") == expected


def test_run_config_1():
    plan = read_plan(HERE / "run-1.toml")
    assert plan.inputs == ["raw/*.tsv", "extra.csv"]
    assert [plan.model, plan.log, plan.work] == [
        str(HERE / name) for name in ("out/model.parquet", "runs.jsonl", "work")
    ]
    options = plan.preprocess
    assert (options.time_unit, options.start, options.entity_col) == ("days", "2024-01-31", "2")
    assert (options.min_entity_events, options.given_first) == (3, True)
    assert plan.split == {"by": "sequence", "test_fraction": pytest.approx(0.1), "seed": 7}
    assert (plan.train, plan.warm) == ({"dim": 8, "workers": 2}, False)
    assert plan.gate == Gate(fail_under=-9, tolerance=0.1)
    assert plan.exports == [
        Export(output=str(HERE / "out/all.tsv"), format="tsv"),
        Export(output=str(HERE / "out/influence"), format="word2vec", side="influence", normalize=True),
    ]
