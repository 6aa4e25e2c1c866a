"""What the terminal shows of long work."""

import sys
import time
from contextlib import contextmanager

import pytest
from builders import random_events, random_model
from lazymhp_cli.common import note
from lazymhp_cli.main import run

from lazymhp.system import bar
from lazymhp.system.progress import Status, stage


@pytest.fixture
def shown(capsys, monkeypatch):
    """Waits until a text is on the terminal, and returns all that came since the last call."""
    monkeypatch.setattr(bar, "_DELAY", 0)
    monkeypatch.setattr(bar, "_INTERVAL", 0.005)

    def wait_for(text):
        seen, deadline = "", time.monotonic() + 30
        while text not in seen:
            assert time.monotonic() < deadline, seen
            time.sleep(0.005)
            with bar._LINE.lock:
                seen += capsys.readouterr().err
        return seen

    return wait_for


def test_the_innermost_stage_is_shown_and_wiped_for_other_text(shown, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with bar.stages_shown(True), stage("outer"):
        assert " gone" in shown("outer: 00:")
        with stage("inner") as report:
            report(Status("reading", 5 * 10**8, 10**9, " bytes"))
            shown("reading 500M/1.00G bytes |")
            report(Status("writing", 75, 100, " rows"))
            assert "? left" in shown("writing 75/100 rows |")
            note("A note.", quiet=False)
            assert " \rA note.\n" in shown("A note.")
        shown("outer: 00:")


@pytest.mark.parametrize(
    ("line", "label"),
    [
        ("preprocess events -o out", "writing"),
        ("train events -o out --epochs 2", "epoch 1"),
        ("simulate model -o out", "drawing"),
        ("forecast model events", "looking ahead"),
        ("info model", "finding the spectral radius"),
        ("report model -o out", "working"),
    ],
)
def test_long_commands_have_a_stage_unless_quiet(tmp_path, monkeypatch, capsys, line, label):
    labels = []

    @contextmanager
    def showing(status):
        labels.append(status.label)
        yield lambda status: labels.append(status.label)

    monkeypatch.chdir(tmp_path)
    random_model(0).save("model")
    random_events(0).save("events")
    monkeypatch.setattr(bar._LINE, "showing", showing)
    assert run(line.split()) == 0
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert (run([*line.split(), "--quiet"]), labels) == (0, [])
    assert run(line.split()) == 0
    assert label in labels
