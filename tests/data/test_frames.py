"""Data frames with columns that Arrow cannot hold as they are."""

from datetime import datetime

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from lazymhp import LazyMHPError, LazyMHPWarning, read_events
from lazymhp.data.labels import labelled
from lazymhp.data.links import read_links

pytestmark = pytest.mark.filterwarnings("error::lazymhp.LazyMHPWarning")

ROWS = {"sequence": ["a", "a", "b"], "entity": ["x", "y", "x"], "time": [1.0, 2.0, 3.0]}
ODD_COLUMNS = {
    "numbers and text": (pd, [1, "a", None]),
    "bytes": (pd, ["a", 1.5, b"\xff"]),
    "objects": (pd, [object(), {}, [1]]),
    "wide integers": (pd, [2**70, 1, 2]),
    "complex": (pd, [1j, 2, 3]),
    "categories": (pd, pd.Categorical([1, "a", None])),
    "surrogate": (pd, pd.Series(["\ud800", "a", "b"], dtype=object)),
    "sparse": (pd, pd.arrays.SparseArray([1, 0, 0])),
    "polars objects": (pl, pl.Series([1, "a", None], dtype=pl.Object)),
    "polars wide lists": (pl, pl.Series([[2**70], [], None], dtype=pl.List(pl.Int128))),
}


def with_objects(library, **columns):
    kind = pl.Object if library is pl else object
    return library.DataFrame(ROWS | {name: library.Series(x, dtype=kind) for name, x in columns.items()})


@pytest.mark.parametrize(("library", "odd"), ODD_COLUMNS.values(), ids=ODD_COLUMNS)
def test_an_unused_column_changes_nothing(library, odd):
    events = read_events(library.DataFrame(ROWS | {"note": odd}))
    assert (events.entity_names.to_pylist(), events.time.tolist()) == (["x", "y"], [1, 2, 3])
    links = read_links(library.DataFrame({"source": [*"abc"], "target": [*"bca"], "note": odd}))
    assert [names.to_pylist() for names in links[1:]] == [[*"abc"], [*"bca"]]
    labels = library.DataFrame({"entity": [*"abc"], "label": [*"ABC"], "note": odd})
    assert labelled(pa.array([*"ca"]), labels).to_pylist() == [*"CA"]


@pytest.mark.parametrize("library", [pd, pl])
def test_objects_of_one_kind_are_read_by_their_values(library):
    events = read_events(with_objects(library, entity=["x", "y", "x"], time=[1, 2.5, 3]))
    assert (events.entity_names.to_pylist(), events.time.tolist()) == (["x", "y"], [1, 2.5, 3])


@pytest.mark.parametrize("library", [pd, pl])
def test_a_used_column_of_mixed_types_is_read_as_text_with_a_warning(library):
    with pytest.warns(LazyMHPWarning, match="'entity' mixes number and text values"):
        events = read_events(with_objects(library, entity=[7, "y", "7"]))
    assert (events.entity_names.to_pylist(), events.entity.tolist()) == (["7", "y"], [0, 1, 0])


@pytest.mark.parametrize("library", [pd, pl])
def test_a_number_among_dates_is_not_taken_for_a_date(library):
    frame = with_objects(library, time=[datetime(2020, 1, 1), datetime(2020, 1, 2), 5])
    with (
        pytest.warns(LazyMHPWarning, match="'time' mixes datetime and number"),
        pytest.raises(LazyMHPError, match="row 3: the time '5'"),
    ):
        read_events(frame)


def test_labels_without_headers_are_the_first_columns_and_not_the_index():
    labels = pd.DataFrame({"id": ["a"], "name": ["Ann"]}, index=pd.Index([9], name="row"))
    assert labelled(pa.array(["a"]), labels).to_pylist() == ["Ann"]
