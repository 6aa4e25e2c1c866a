"""A `Model` or `Events` from the user's own arrays: converted if it can be, and else refused by name."""

from dataclasses import replace

import numpy as np
import pytest
from builders import make_events, random_events, random_model

import lazymhp


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"influence": np.ones((6, 4))}, "`influence` has the shape 6 × 4, not 6 × 5"),
        ({"susceptibility": np.ones((5, 5))}, "`susceptibility` has the shape 5 × 5"),
        ({"self_excitation": np.zeros(6)}, "`self_excitation` has the shape 6, not 6 × 2"),
        ({"base_rate": [1, 1, -1, 1, 1, 1]}, "row 3: `base_rate` holds -1"),
        ({"base_rate": [1, np.nan, 1, 1, 1, 1]}, "row 2: `base_rate` holds nan"),
        ({"base_rate": list("abcdef")}, "must hold numbers"),
        ({"decays": [1, 0]}, "positive numbers"),
        ({"factor_timescale": [0, 0, 1, 1, 2]}, "a block from 0 to 1"),
        ({"factor_timescale": [1, 0, 1, 1, 1]}, "ascending"),
        ({"entity_names": list("abcdea")}, "row 6: the entity 'a' appears twice"),
        ({"entity_names": [*"abcde", None]}, "row 6: `entity_names` is null"),
        ({"event_counts": [1]}, "has the shape 1, not 6"),
        ({"time_unit": "moons"}, "`time_unit` is 'moons'"),
        ({"metadata": {"observed_time": -1}}, "`observed_time`"),
    ],
)
def test_a_wrong_model_is_refused(changes, message):
    with pytest.raises(lazymhp.LazyMHPError, match=message):
        random_model(0, **changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"entity": [0, 1, 2]}, "row 3: `entity` holds 2"),
        ({"entity": [0, -1, 1]}, "row 2: `entity` holds -1"),
        ({"entity": [0, 0.5, 1]}, "a whole number"),
        ({"entity": [0, 1]}, "`entity` has the shape 2, not 3"),
        ({"offsets": [0, 2, 9]}, "`offsets` must rise"),
        ({"offsets": [0, 4, 3]}, "`offsets` must rise"),
        ({"time": [2, 1, 3]}, "row 2: `time` holds 1.0; it must be in order"),
        ({"time": [1, 2, 11]}, "before the `end`"),
        ({"time": [1, 2, np.inf]}, "finite"),
        ({"start": [0, 20]}, "at or after `start`"),
        ({"sequence_names": ["s", "s"]}, "appears twice"),
        ({"mark": [1, 2]}, "`mark` has the shape 2, not 3"),
        ({"mark": [np.nan, -np.inf, 1]}, "row 2: `mark` holds -inf"),
        ({"mark": list("abc")}, "`mark` must hold numbers"),
        ({"mark_names": ["a"]}, "without `mark`"),
        ({"mark": [0, np.nan, 1], "mark_names": ["a"]}, "row 3: `mark` holds 1.0; it must be a position"),
        ({"mark": [0, 0.5, 1], "mark_names": ["a", "b"]}, "row 2: `mark` holds 0.5"),
        ({"mark": [0, 0, 1], "mark_names": ["a", "a"]}, "the mark 'a' appears twice"),
    ],
)
def test_wrong_events_are_refused(changes, message):
    with pytest.raises(lazymhp.LazyMHPError, match=message):
        replace(make_events([[("a", 1), ("b", 2)], [("a", 1)]]), **changes)


def test_lists_and_arrays_of_any_type_or_order_give_the_same_score():
    model, events = random_model(0), random_events(0)
    odd_model = replace(
        model,
        entity_names=model.entities,
        influence=np.asfortranarray(model.influence),
        susceptibility=model.susceptibility.tolist(),
        factor_timescale=model.factor_timescale.astype(np.uint8),
    )
    odd_events = replace(events, entity=events.entity.astype(np.int64), time=np.repeat(events.time, 2)[::2])
    assert lazymhp.evaluate(odd_model, odd_events) == lazymhp.evaluate(model, events)
