"""A model that was edited by hand is refused, or gives finite answers."""

import json
import random
import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from dense_terms import EACH_AND_ALL, events_for, model_with
from lazymhp_cli.main import run

import lazymhp
from lazymhp import LazyMHPError, Model
from lazymhp.system.units import SECONDS_IN

pytestmark = pytest.mark.filterwarnings("ignore::lazymhp.LazyMHPWarning", "error::RuntimeWarning")

ALL_BUT_ONCE = EACH_AND_ALL[-2]
# Both sides of each limit, and the ends of float32 and float64.
EXTREMES = [
    0.0,
    1e-320,
    1e-300,
    1e-61,
    1e-59,
    1e-40,
    1e-29,
    1e-10,
    1e10,
    1e14,
    1e29,
    1e38,
    1e59,
    1e160,
    1e308,
]
FIELDS = {
    "": ["base_rate", "self_excitation", "susceptibility", "influence", "events", "decays", "observed_time"],
    "clock": ["clock_mix", "clock.edges", "clock.origin", "clock.step", "clock.levels", "clock.cycle"],
    "sizes": ["sizes.shape"],
    "place": ["place.multipliers"],
    "marks": ["marks.multipliers", "marks.edges", "marks.shares", "marks.examples"],
    "pairs": ["pair_weights"],
}
QUESTIONS = [
    "info m",
    "evaluate m e --ranking --next --goodness-of-fit",
    "influence m",
    "influence m --by-entity",
    "influence m --events e",
    "factors m",
    "similar m e1",
    "predict m e",
    "predict m e --at last --horizon 2",
    "attribute m e",
    "intensity m e --points 5",
]
DRAWS = [
    "forecast m e --horizon 1 --draws 5 --max-events 200",
    "simulate m --sequences 3 --duration 5 --max-events 200 -o simulated.parquet",
]


def save_edited(path, names, edits):
    """Each edit is a function of one number, for all those of a column or a key."""

    def changed(values, edit):
        return [changed(value, edit) for value in values] if isinstance(values, list) else edit(values)

    model_with(names, 0, event_counts=np.full(6, 9), metadata={"observed_time": 50.0}).save(path)
    table = pq.read_table(path)
    columns, about = table.to_pydict(), json.loads(table.schema.metadata[b"lazymhp"])
    del about["checksum"]
    for field, edit in edits.items():
        term, _, key = field.rpartition(".")
        holder = about["terms"][term] if term else columns if key in columns else about
        holder[key] = changed(holder[key], edit)
    pq.write_table(pa.table(columns, metadata={"lazymhp": json.dumps(about)}), path)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"clock.step": 1e-320}, "`step` holds 1e-320; it must be from 1e-60 to 1e+60"),
        ({"clock.step": 1e-20}, "`step` of 1e-20 is too short for its `origin` and `edges`"),
        ({"clock.origin": -1e15}, "`step` of 0.7 is too short for its `origin` and `edges`"),
        ({"influence": 1e308}, "row 1: `influence` holds 1e+308; it must be from 0 to 1e+30"),
        ({"pair_weights": 1e308}, "`pair_weights` holds 1e+308"),
        ({"events": 1e20}, "row 1: `events` holds 1e+20"),
        ({"decays": 1e-320}, "`decays` must be a list of positive numbers, from 1e-60"),
        ({"observed_time": 10**400}, "`observed_time` must be a positive number, from 1e-60"),
        ({"influence": 1e20, "place.multipliers": 1e20}, "`influence` × `place` × `marks` multiply to"),
        ({"clock.levels": 1e20, "clock.cycle": 1e20}, "`levels` × `cycle` × `mode_cycles` × `age_mix`"),
    ],
)
def test_an_absurd_value_is_named(tmp_path, values, message):
    save_edited(tmp_path / "m", ALL_BUT_ONCE, {field: lambda _, x=x: x for field, x in values.items()})
    with pytest.raises(LazyMHPError, match=f"m: not a valid model: .*{re.escape(message)}"):
        Model.load(tmp_path / "m")


@pytest.mark.parametrize("seed", range(50))
def test_an_edited_model_is_refused_or_gives_finite_answers(seed, tmp_path, monkeypatch, capsys):
    draw = random.Random(seed)
    names = draw.choice([[], *EACH_AND_ALL])
    fields = [field for name in ["", *names] for field in FIELDS.get(name, [])]

    def extreme_edit():
        size, share = draw.choice(EXTREMES), draw.choice([0.3, 1])
        return lambda value: float(value) * size if draw.random() < share else float(value)

    save_edited(tmp_path / "m", names, {field: extreme_edit() for field in draw.sample(fields, 1 + seed % 2)})
    events_for(names, 0).save(tmp_path / "e")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    # Under `once`, draws of an entity that has acted are discarded, and huge rates make those endless.
    for question in QUESTIONS + DRAWS:
        status, printed = run(question.split()), capsys.readouterr()
        assert status == 0 or printed.err.splitlines()[-1].startswith("error: "), question
        if "not a valid model" in printed.err:
            assert question == QUESTIONS[0]
            break
        assert not re.search(r"\b(nan|inf)\b", printed.out + printed.err, re.IGNORECASE), question


@pytest.mark.parametrize("prior_strength", [0, 1])
@pytest.mark.parametrize("unit", ["nanoseconds", "seconds", "years"])
@pytest.mark.parametrize("seconds", [1e-9, 1e8], ids=["fast", "slow"])
def test_a_fitted_model_loads_in_any_unit(tmp_path, seconds, unit, prior_strength):
    events, scale = events_for(EACH_AND_ALL[-1], 0, sequences=40), seconds / SECONDS_IN[unit]
    times = {name: (getattr(events, name) + 1e6) * scale for name in ("time", "start", "end")}
    events = replace(events, **times, time_unit=unit)
    model = lazymhp.train(events, dim=2, terms=EACH_AND_ALL[-1], prior_strength=prior_strength, threads=1)
    model.save(tmp_path / "m")
    np.testing.assert_array_equal(Model.load(tmp_path / "m").base_rate, model.base_rate)
