"""A search for terms that is stopped, by a signal or by the clock, goes on where it was."""

import signal

import pytest

import lazymhp
from benchmarks.terms.truths import planted
from lazymhp.training.tuning import trials as trials_module

TRAIN = "train events.parquet --dim 4 --json --terms"


@pytest.fixture
def trials(tmp_path, monkeypatch):
    """Notes each trial that begins. An interrupt comes during those whose numbers are in `trials.fatal`."""
    planted(0, events=3000, entities=30, sequences=40)[0].save(tmp_path / "events.parquet")
    run_epochs = trials_module.run_epochs

    def counted(*arguments):
        counted.begun += 1
        if counted.begun in counted.fatal:
            signal.raise_signal(signal.SIGINT)
        return run_epochs(*arguments)

    counted.begun, counted.fatal = 0, ()
    monkeypatch.setattr(trials_module, "run_epochs", counted)
    return counted


def test_each_stop_loses_only_the_trial_in_progress(command, tmp_path, trials):
    total = command(f"{TRAIN} auto -o whole").json["choice"]["trials"]
    trials.begun, trials.fatal = 0, range(1, 2 * total, 2)
    for _ in range(total):
        assert "stopped while choosing" in command(f"{TRAIN} auto -o m --checkpoint c", status=130).stderr
    assert "an unfinished training run" in command("info c").stdout
    assert "warning" not in command(f"{TRAIN} auto -o m --checkpoint c").stderr
    assert trials.begun == 2 * total and not (tmp_path / "c").exists()
    assert (tmp_path / "m").read_bytes() == (tmp_path / "whole").read_bytes()


@pytest.mark.parametrize("terms", ["auto", "clock,pairs"])
def test_max_time_leaves_the_search_unfinished_and_the_terms_as_asked(command, tmp_path, trials, terms):
    total = command(f"{TRAIN} {terms} -o whole").json["choice"]["trials"]
    for finished in range(1, total):
        printed = command(f"{TRAIN} {terms} -o m --checkpoint c --max-time 1e-9")
        summary = printed.json
        assert (summary["converged"], summary["stopped"]) == (False, "max-time")
        assert (summary["choice"]["trials"], summary["choice"]["unfinished"]) == (finished, True)
        assert terms == "auto" or summary["terms"] == ["clock", "pairs"]
    command(f"{TRAIN} {terms} -o m --checkpoint c")
    assert trials.begun == 2 * total
    assert (tmp_path / "m").read_bytes() == (tmp_path / "whole").read_bytes()


@pytest.mark.parametrize(
    ("other", "cause"), [("auto --seed 1", "other settings"), ("clock", "a run that was choosing its terms")]
)
def test_the_trials_of_another_search_are_not_used(command, tmp_path, trials, other, cause):
    command(f"{TRAIN} auto -o m --checkpoint c --max-time 1e-9")
    assert command(f"{TRAIN} {other} -o m --checkpoint c").stderr.count(f"comes from {cause}") == 1
    command(f"{TRAIN} {other} -o whole")
    assert (tmp_path / "m").read_bytes() == (tmp_path / "whole").read_bytes()


def test_a_search_does_not_overwrite_another_file(command, tmp_path, trials):
    (tmp_path / "c").write_text("notes")
    assert "this is not a checkpoint" in command(f"{TRAIN} auto --checkpoint c", status=1).stderr
    assert ((tmp_path / "c").read_text(), trials.begun) == ("notes", 0)


def test_a_second_stage_says_that_its_schedule_ended_it(command):
    planted(0, events=25_000, entities=200, sequences=100)[0].save("events.parquet")
    printed = command("train events.parquet --dim 8 --terms pairs --factor-level 0.7 --pair-price 2 -o m")
    assert lazymhp.Model.load("m").metadata["stopped"] == "schedule"
    assert "set number of epochs" in printed.stderr and "held-out" not in printed.stderr
