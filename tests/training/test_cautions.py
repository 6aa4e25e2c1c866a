"""Warnings where the data cannot answer, and none where it can."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from builders import make_events

import lazymhp
from benchmarks.terms.truths import planted

CASES = Path(__file__).parents[1] / "cases"


def warnings_of(function, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments)
    return " ".join(str(one.message) for one in caught)


def test_a_delay_beyond_the_windows_is_called_extrapolated_wherever_links_are_shown(command):
    said = command(f"train {CASES / 'long-delay.csv'} -o model").stderr
    assert "extrapolated" in said
    assert "links hold" not in said
    assert "extrapolated" in command("influence model").stderr
    assert "extrapolated" in command("report model").stderr


@pytest.mark.parametrize(("file", "words"), [("ties.csv", "tied"), ("unequal-lengths.jsonl", "--end last")])
def test_training_on_an_event_table_warns(command, file, words):
    command(f"preprocess {CASES / file} -o events.parquet")
    assert words in command("train events.parquet").stderr


def test_streams_that_end_with_their_windows_are_not_warned_of(command):
    command(f"preprocess {CASES / 'unequal-lengths.jsonl'} --end last -o events.parquet")
    assert "--end last" not in command("train events.parquet").stderr


def test_sound_data_gets_no_warning():
    assert warnings_of(lazymhp.train, planted(0, events=4000, entities=10)[0]) == ""


def test_cascades_that_die_out_are_not_streams():
    rng = np.random.default_rng(0)
    dying = [[(f"e{rng.integers(5)}", time) for time in rng.exponential(1, 20)] for _ in range(50)]
    assert "--end last" not in warnings_of(lazymhp.train, make_events(dying, 0, 100))


def test_a_spare_timescale_does_not_inflate_the_weights(command):
    command("simulate --seed 1 -o events.parquet")  # one timescale, and a spectral radius of 0.75
    said = command("train events.parquet --terms auto -o model").stderr
    assert "warning" not in said
    facts = json.loads(command("info model --json").stdout)
    assert facts["spectral_radius"] == pytest.approx(0.75, abs=0.06)
    delays, shares = 1 / np.array(facts["decays"]), np.array(facts["delay_shares"] or [1])
    assert shares[delays < 5].sum() > 0.98


def test_several_timescales_are_still_warned_of_a_delay_beyond_the_windows(command):
    assert "extrapolated" in command(f"train {CASES / 'long-delay.csv'} --timescales 3 -o model").stderr
