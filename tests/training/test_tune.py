import json
import re
from dataclasses import replace

import numpy as np
import pytest
from builders import make_events, random_model
from lazymhp_cli.main import run

import lazymhp
from benchmarks.terms.truths import noise, planted
from lazymhp.system import machine
from lazymhp.training.local_data import LocalData
from lazymhp.training.settings import Settings
from lazymhp.training.tuning import search, trials
from lazymhp.training.tuning.holdout import Holdout


def searched(events, **options):
    return search.tune(LocalData(events), Settings(), **options)


@pytest.fixture(scope="module")
def two_timescales():
    model = replace(random_model(3), decays=np.array([200.0, 0.5]))
    return lazymhp.simulate(model, sequences=150, duration=20, seed=1)


def test_the_command_finds_more_timescales_and_fits_them_as_train_would(two_timescales, tmp_path, capsys):
    two_timescales.save(data := tmp_path / "data.parquet")
    assert run(["tune", str(data), "--threads", "1", "--seed", "2", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["timescales"] > 1 and found["split_by"] == "sequence"
    assert (
        found["valid_log_likelihood_per_event"] > found["trials"][0]["valid_log_likelihood_per_event"] + 0.03
    )
    chosen = {name: found[name] for name in ("dim", "timescales", "prior_strength")}
    again = lazymhp.train(data, threads=1, seed=2, **chosen)
    np.testing.assert_array_equal(
        lazymhp.Model.load(tmp_path / "data.model.parquet").influence, again.influence
    )


def test_a_single_sequence_is_split_by_time_and_the_trials_are_a_table(tmp_path, capsys):
    lazymhp.simulate(random_model(3), sequences=1, duration=200, seed=1).save(
        data := tmp_path / "one.parquet"
    )
    assert run(["tune", str(data), "--threads", "1"]) == 0
    printed = capsys.readouterr()
    header, *rows = (line.split("\t") for line in printed.out.splitlines())
    assert header[:3] == ["dim", "timescales", "prior_strength"] and len(rows) > 4
    assert [row[-1] for row in rows].count("true") == 1
    assert "split by time" in printed.err


def test_the_search_and_the_final_fit_keep_to_the_budget(two_timescales, monkeypatch):
    monkeypatch.setattr(trials, "BUDGET", 4)
    tuning = searched(two_timescales)
    default, spent = (
        tuning.trials[0],
        sum(trials.work(trial.settings, trial.epochs) for trial in tuning.trials),
    )
    final = trials.work(tuning.winner.settings, default.epochs)
    assert len(tuning.trials) > 1
    assert 0.8 * spent + final <= 4 * trials.work(default.settings, default.epochs)


def test_with_no_time_the_defaults_win(two_timescales):
    tuning = searched(two_timescales, deadline=0.0)
    assert [trial.epochs for trial in tuning.trials] == [1]
    assert tuning.winner.settings == tuning.trials[0].settings


def test_a_model_too_large_for_memory_is_not_tried(two_timescales, monkeypatch):
    monkeypatch.setattr(machine, "available_memory", lambda: 25 * two_timescales.n_events + 12_000)
    assert max(trial.settings.dim for trial in searched(two_timescales).trials) == 50


@pytest.mark.parametrize("sequence", [[("a", 1)], [("a", 1), ("b", 2)], [("a", 0), ("a", 2)]])
def test_too_little_data_is_refused_with_advice(sequence):
    with pytest.raises(lazymhp.LazyMHPError, match=r"too few events .* `lazymhp train`"):
        searched(make_events([sequence]))


@pytest.mark.parametrize("seed", range(3))
def test_the_training_side_of_a_split_still_has_sequences_to_hold_out(seed):
    events = lazymhp.simulate(random_model(3), sequences=1000, duration=10)
    train, _ = lazymhp.split_events(events, seed=seed)
    holdout = Holdout(train, seed)
    assert holdout.by == "sequence" and holdout.train.n_sequences == pytest.approx(
        0.8 * train.n_sequences, rel=0.075
    )
    with pytest.warns(lazymhp.LazyMHPWarning, match="one side of an earlier split"):
        lazymhp.split_events(train, test_fraction=0.3, seed=seed)


def test_the_printed_flags_give_the_same_model_with_terms_too(command):
    planted(0, events=3000, entities=30, sequences=40)[0].save("events.parquet")
    printed = command("tune events.parquet --terms auto -o tuned").stderr
    flags = re.search(r"^chosen +(--.*)", printed, re.MULTILINE)[1]
    command(f"train events.parquet {flags} -o again")
    tuned, again = map(lazymhp.Model.load, ["tuned", "again"])
    assert list(tuned.terms) == list(again.terms) != []
    np.testing.assert_array_equal(tuned.influence, again.influence)


def test_train_and_info_say_how_large_the_terms_are(command):
    noise("sizes", 0, events=3000, entities=6, sequences=60).save("noise.parquet")
    trained, info = command("train noise.parquet --terms auto -o m").stderr, command("info m").stdout
    spread = f"{lazymhp.Model.load('m').terms.sizes.shape ** -0.5:.0%}"
    assert re.search(f"spectral radius .* by {spread}", info)
    for text in trained, info:
        assert re.search(f"  sizes .* by {spread}", text)
        assert re.search("left out .*influence between different entities", text)
