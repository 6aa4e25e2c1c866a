import json
import signal

import numpy as np
import pytest

import lazymhp
from lazymhp.files import checkpoint_file
from lazymhp.files.inputs import Input
from lazymhp.files.parquet import open_parquet, read_description
from lazymhp.training import checkpoint, loop
from lazymhp.training.settings import SOLVERS
from lazymhp.training.tuning import search
from lazymhp.training.validation import PATIENCE

TRAIN = "train train.parquet --dim 4 --timescales 2 --epochs 12 --tol 0 --json"
ONE_EPOCH = "--checkpoint c --max-time 1e-9"


def interrupt_in(monkeypatch, epoch, number=signal.SIGINT):
    """Send the signal when the solver's step is made, and nothing has yet been told of it."""
    gain = loop.Progress.recent_gain

    def interrupting(progress, *earlier):
        if progress.epochs == epoch and not earlier:
            monkeypatch.setattr(loop.Progress, "recent_gain", gain)
            signal.raise_signal(number)
        return gain(progress, *earlier)

    monkeypatch.setattr(loop.Progress, "recent_gain", interrupting)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("more", ["", "--valid test.parquet --prior-strength 0", "--init first"])
def test_resuming_equals_not_stopping(command, data, monkeypatch, solver, more):
    command("train test.parquet --dim 4 --timescales 2 --epochs 3 -o first")
    line = f"{TRAIN} --solver {solver} {more}"
    command(f"{line} -o whole")
    for epoch in (1, 2, 7, 12):
        interrupt_in(monkeypatch, epoch)
        command(f"{line} -o pieces --checkpoint c", status=130)
        assert command("info c --json").json["epochs"] == epoch
        assert not (data / "pieces").exists()
    assert command(f"{line} -o pieces --checkpoint c --log log").json["resumed_epochs"] == 12
    assert (data / "pieces").read_bytes() == (data / "whole").read_bytes()
    assert [json.loads(line)["epoch"] for line in (data / "log").read_text().splitlines()] == [*range(1, 13)]
    assert not (data / "c").exists()


@pytest.mark.parametrize("start", ["", "--init m"])
def test_max_time_gives_the_model_so_far_and_keeps_the_checkpoint(command, data, start):
    command("train test.parquet --dim 4 --timescales 2 --epochs 3 -o m")
    command(f"{TRAIN} {start} -o whole")
    for epoch in range(1, 13):
        summary = command(f"{TRAIN} {start} -o m {ONE_EPOCH}").json
        assert (summary["epochs"], summary["converged"]) == (epoch, False)
        assert (data / "c").exists() == (summary["stopped"] == "max-time") == (epoch < 12)
        assert lazymhp.Model.load("m").metadata["epochs"] == epoch
    assert (data / "m").read_bytes() == (data / "whole").read_bytes()


def test_more_epochs_prolong_a_saved_fit(command, data):
    command(f"{TRAIN} {ONE_EPOCH}")
    assert command(f"{TRAIN} --checkpoint c --epochs 20 -o prolonged").json["resumed_epochs"] == 1
    command(f"{TRAIN} --epochs 20 -o whole")
    assert (data / "prolonged").read_bytes() == (data / "whole").read_bytes()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (TRAIN.replace("train.parquet", "test.parquet"), "other data"),
        (f"{TRAIN} --seed 1", "other settings (--seed 0)"),
        (f"{TRAIN} --decay 1,2", "other settings"),
        (f"{TRAIN} --valid test.parquet", "other --valid"),
        (f"{TRAIN} --init other", "another start"),
        (f"{TRAIN} --epochs 1", "past --epochs"),
    ],
)
def test_the_checkpoint_of_another_fit_is_not_used(command, data, line, cause):
    command(f"{TRAIN} -o other")
    command(f"{line} -o fresh")
    for _ in range(2):
        command(f"{TRAIN} {ONE_EPOCH}")
    assert cause in command(f"{line} --checkpoint c -o again").stderr
    assert (data / "again").read_bytes() == (data / "fresh").read_bytes()


@pytest.mark.parametrize("place", [0, 5, 900, -900, -10, -1, "cut"])
def test_a_damaged_checkpoint_is_reported(command, data, place):
    command(f"{TRAIN} -o fresh")
    command(f"{TRAIN} {ONE_EPOCH}")
    content = bytearray((data / "c").read_bytes())
    if place == "cut":
        del content[len(content) // 2 :]
    else:
        content[place] ^= 0x10
    (data / "c").write_bytes(content)
    assert "damaged" in command(f"{TRAIN} --checkpoint c -o again").stderr
    assert (data / "again").read_bytes() == (data / "fresh").read_bytes()


@pytest.mark.parametrize("name", ["notes.txt", "test.parquet"])
def test_another_file_is_never_taken_for_a_checkpoint(command, data, name):
    (data / "notes.txt").write_text("mine")
    before = (data / name).read_bytes()
    assert "not a checkpoint" in command(f"{TRAIN} --checkpoint {name}", status=1).stderr
    assert (data / name).read_bytes() == before


def test_saves_come_at_intervals_set_by_their_cost(events, tmp_path, monkeypatch):
    """On a clock where an epoch takes one second and a save two."""
    clock, saved = [0.0], []
    after_epoch = checkpoint.Checkpoint.after_epoch

    def one_second_later(*arguments):
        clock[0] += 1
        after_epoch(*arguments)

    def save(path, details, arrays):
        clock[0] += 2
        saved.append(details["epochs"])

    monkeypatch.setattr(checkpoint.time, "monotonic", lambda: clock[0])
    monkeypatch.setattr(checkpoint.Checkpoint, "after_epoch", one_second_later)
    monkeypatch.setattr(checkpoint, "write_checkpoint", save)
    lazymhp.train(events, dim=2, epochs=200, tol=0, threads=1, checkpoint=tmp_path / "c")
    assert len(saved) >= 3
    assert 2 * len(saved) < 0.05 * clock[0]


def test_python_saves_on_keyboard_interrupt_and_restores_the_handler(events, tmp_path, monkeypatch):
    handler = signal.getsignal(signal.SIGINT)
    interrupt_in(monkeypatch, 3)
    with pytest.raises(KeyboardInterrupt):
        lazymhp.train(events, dim=2, threads=1, checkpoint=tmp_path / "c")
    assert [path.name for path in tmp_path.iterdir()] == ["c"]
    assert signal.getsignal(signal.SIGINT) is handler


def test_arrays_of_any_size_come_back(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint_file, "_CHUNK_BYTES", 10)
    rng, path = np.random.default_rng(0), str(tmp_path / "c")
    arrays = {"a": rng.random((7, 9))[:, ::2], "none": np.zeros((0, 3)), "b": np.arange(20, dtype=np.int32)}
    checkpoint_file.write_checkpoint(path, {}, arrays)
    with open_parquet(Input(path, path)) as file:
        stored = dict(checkpoint_file.StoredArrays(file, read_description(file, path), path))
    np.testing.assert_equal(stored, arrays)


def test_valid_stops_and_keeps_the_best_epoch(command, data):
    line = "train train.parquet --dim 11 --timescales 2 --prior-strength 0 --tol 0 --json"
    summary = command(f"{line} --valid test.parquet -o best --log log").json
    log = (data / "log").read_text().splitlines()
    scores = [json.loads(line)["valid_log_likelihood_per_event"] for line in log]
    assert (summary["stopped"], summary["epochs"]) == ("valid", summary["best_epoch"] + PATIENCE)
    assert summary["best_epoch"] == 1 + np.argmax(scores)
    exact = command("evaluate best test.parquet --json").json["log_likelihood_per_event"]
    assert summary["valid_log_likelihood_per_event"] == pytest.approx(exact, rel=1e-12)
    assert max(scores) == pytest.approx(exact, abs=1e-5)
    command(f"{line} --epochs {summary['best_epoch']} -o short")
    np.testing.assert_array_equal(lazymhp.Model.load("best").influence, lazymhp.Model.load("short").influence)


@pytest.mark.parametrize(
    "more",
    [
        "clock,sizes,place,pairs --factor-level 0.7 --pair-price 0.5",
        "clock,sizes,place,pairs --factor-level 0.2 --pair-price 0.5 --valid test.parquet",
        "clock,pairs --factor-level 0.7 --pair-price 0.5 --init first",
        "auto",
    ],
)
def test_resuming_with_terms_equals_not_stopping(command, data, monkeypatch, more):
    command(
        "train test.parquet --dim 4 --timescales 2 --terms clock,pairs -o first "
        "--factor-level 0 --pair-price 0"
    )
    line = f"{TRAIN} --terms {more}"
    command(f"{line} -o whole")
    after_epoch = checkpoint.Checkpoint.after_epoch

    def interrupting(*arguments):
        signal.raise_signal(signal.SIGINT)
        after_epoch(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(checkpoint.Checkpoint, "after_epoch", interrupting)
        for epoch in range(1, 13):
            command(f"{line} -o pieces --checkpoint c", status=130)
            assert command("info c --json").json["epochs"] == epoch
            patch.setattr(search, "choose", None)  # the checkpoint remembers the choice
    assert command(f"{line} -o pieces --checkpoint c").json["resumed_epochs"] == 12
    assert (data / "pieces").read_bytes() == (data / "whole").read_bytes()
