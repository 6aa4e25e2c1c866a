"""Tables for a person, and for everything else."""

import sys

import numpy as np
import pyarrow as pa
import pytest
from builders import make_events, random_model


def test_only_a_terminal_gets_aligned_and_rounded_rows(command, monkeypatch):
    names, u, v = pa.array(["東京", "a\x1b[0m"]), np.array([[1.0], [1.0]]), np.array([[0.123456], [12.5]])
    random_model(0, 2, dim=1, timescales=1, entity_names=names, susceptibility=u, influence=v).save("model")
    exact = command("influence model").stdout
    assert "\t0.123456\n" in exact
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert command("influence model").stdout.splitlines() == [
        "source    target    weight",
        r"a\x1b[0m  東京        12.5",
        r"東京      a\x1b[0m   0.123",
    ]
    assert command("influence model -o -").stdout == command("influence model --format tsv").stdout == exact


def test_delays_are_words_and_times_keep_their_digits(command, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    random_model(0, timescales=1, decays=np.array([1 / 5400]), time_unit="seconds").save("model")
    make_events([[("e0", 1700000001.25)]], start=1.7e9, end=1.8e9).save("events")
    assert " 1.5 hours " in command("factors model").stdout
    assert " 1700000001.25 " in command("attribute model events").stdout


@pytest.mark.parametrize(
    ("entities", "line", "words"),
    [
        (1, "influence model", "the model has one entity"),
        (1, "similar model e0", "no other entity"),
        (3, "influence model --source e0", "no entity influences another"),
    ],
)
def test_an_empty_answer_says_why(command, entities, line, words):
    random_model(0, entities, influence=np.full((entities, 5), 0.1 * (entities == 1))).save("model")
    found = command(line)
    assert len(found.stdout.splitlines()) == 1
    assert words in found.stderr
