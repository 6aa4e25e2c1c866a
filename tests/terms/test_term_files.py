"""Model files of formats 2 and 3."""

import json
import pickle

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from dense_terms import EACH_AND_ALL, events_for, model_with

import lazymhp


@pytest.mark.parametrize("names", [[], *EACH_AND_ALL], ids=",".join)
def test_a_model_comes_back_whole_whatever_the_order_of_its_rows(names, tmp_path):
    model, events = model_with(names, 0), events_for(names, 0)
    model.save(tmp_path / "m")
    table = pq.read_table(tmp_path / "m")
    version = 3 if {"age", "topics"} & set(names) else 2 if names else 1
    assert json.loads(table.schema.metadata[b"lazymhp"])["format_version"] == version
    assert table.column_names[:5] == ["entity", "base_rate", "self_excitation", "susceptibility", "influence"]
    pq.write_table(table[::-1], tmp_path / "reversed")
    copies = [
        *(lazymhp.Model.load(tmp_path / name) for name in ("m", "reversed")),
        pickle.loads(pickle.dumps(model)),
    ]
    expected = lazymhp.evaluate(model, events).log_likelihood
    for copy in copies:
        assert list(copy.terms) == names and "terms" not in copy.metadata
        assert lazymhp.evaluate(copy, events).log_likelihood == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    ("term", "details", "columns", "message"),
    [
        ("tides", {}, {}, "`terms` must map some of"),
        ("sizes", {"shape": 0}, {}, "`shape` holds 0.0; it must be from 1e-30 to"),
        ("sizes", {"shape": "big"}, {}, "`shape` must hold numbers"),
        ("sizes", {"scale": 1}, {}, "must have the keys shape"),
        ("place", {"multipliers": [[1]]}, {}, "`multipliers` has the shape 1 × 1"),
        ("marks", {"edges": [2, 1]}, {}, "rising `edges`"),
        ("marks", {"names": ["a"]}, {}, "one name for each row"),
        ("clock", {"step": 0}, {}, "`step` holds 0.0; it must be from 1e-60 to"),
        ("clock", {"edges": [1]}, {}, "`levels` has the shape"),
        ("clock", {}, {"clock_mix": [[1.0]] * 5 + [[0.5, 0.5]]}, "differ in length"),
        ("clock", {}, {"clock_mix": None}, "`clock_mix` is missing"),
        ("clock", {}, {"clock_mix": [["a"]] * 6}, "lists of numbers"),
        ("clock", {"mode_cycles": [[1.0]]}, {}, "`mode_cycles` has the shape"),
        ("clock", {"seasons": [1, 2]}, {}, "needs the length of a `day`"),
        ("clock", {"time_zone": "Mars/Olympus", "day": 24}, {}, "is not known"),
        ("age", {"edges": [1, 2, 3, 4]}, {}, "rise from 0"),
        ("age", {}, {"age_mix": [[1.0]] * 6}, "`age_mix` has the shape"),
        ("topics", {"shares": [0, 0, 0]}, {}, "above zero"),
        ("topics", {}, {"topics_mix": [[1e30] * 3] * 6}, "multiply to"),
        ("once", {}, {}, "`self_excitation` must be zero"),
        ("pairs", {}, {"pair_sources": [["e1"]] * 6}, "needs 2 for each source"),
        (
            "pairs",
            {},
            {"pair_sources": [["x"]] * 6, "pair_weights": [[1, 1]] * 6},
            "row 1: `pair_sources` names",
        ),
        ("pairs", {}, {"pair_sources": [["e1"]] * 6, "pair_weights": [[1, 1]] * 6}, "two different entities"),
        (
            "pairs",
            {},
            {"pair_sources": [["e1"]] * 6, "pair_weights": [[1, -1]] * 6},
            "`pair_weights` holds -1",
        ),
    ],
)
def test_wrong_terms_are_refused_with_the_cause(term, details, columns, message, tmp_path):
    model_with(EACH_AND_ALL[-2], 0).save(path := tmp_path / "m")
    table = pq.read_table(path)
    description = json.loads(table.schema.metadata[b"lazymhp"])
    del description["checksum"]
    description["terms"][term] = description["terms"].get(term, {}) | details
    kept = {name: values for name, values in (table.to_pydict() | columns).items() if values is not None}
    pq.write_table(pa.table(kept, metadata={"lazymhp": json.dumps(description)}), path)
    with pytest.raises(lazymhp.LazyMHPError, match=message):
        lazymhp.Model.load(path)
