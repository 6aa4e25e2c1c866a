"""Files that other libraries wrote, and ours after a visit to one."""

import json
import re
import shutil
import zipfile
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from builders import random_events
from dense_terms import model_with

import lazymhp

WRITTEN = Path(__file__).parents[1] / "cases/written"


def test_quakeml_of_obspy(read):
    found = read(WRITTEN / "obspy.xml")
    assert (found.times, found.events.mark[1]) == ([40, 100.25], 3.5)
    assert np.isnan(found.events.mark[0]) and "not existing" in found.warnings


def test_xes_of_pm4py(read):
    found = read(WRITTEN / "pm4py.xes")
    assert found.rows == [("k1", "R&D", 10), ("k1", "R&D", 20), ("k2", "close", 30)]
    assert "concept:name+lifecycle:transition" in found.warnings
    assert read(WRITTEN / "pm4py.xes", entity_col="org:resource").rows[0] == ("k1", "Zoë", 10)


def test_a_workbook_of_1904_with_escapes_and_unseen_spaces(read):
    assert read(WRITTEN / "xlsxwriter-1904.xlsx", time_format="excel").rows == [
        ("s", "a\rb", 43200),
        ("s", "c", 86400),
    ]


def test_a_strict_workbook(read, tmp_path):
    """No library writes one, so this has the namespaces and the ISO dates that Excel gives it."""
    book = openpyxl.Workbook(iso_dates=True)
    (
        book.active.append(["sequence", "entity", "time"]),
        book.active.append(["s", "a", datetime(1970, 1, 2, 1)]),
    )
    book.save(tmp_path / "usual.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "usual.xlsx") as usual,
        zipfile.ZipFile(tmp_path / "strict.xlsx", "w") as strict,
    ):
        for name in usual.namelist():
            old = rb"http://schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006/"
            strict.writestr(name, re.sub(old, rb"http://purl.oclc.org/ooxml/\1/", usual.read(name)))
    assert read(tmp_path / "strict.xlsx").rows == [("s", "a", 90000)]


def test_a_delta_table_is_read_as_its_log_has_it(read, refusal, tmp_path):
    folder = Path(shutil.copytree(WRITTEN / "delta", tmp_path / "delta"))
    expected, log = [("a", "x", 2), ("b c", "x", 3)], folder / "_delta_log"
    assert read(folder).rows == expected
    (log / f"{0:020}.json").rename(tmp_path / "first")
    assert read(folder).rows == expected
    next(log.glob("*.checkpoint.parquet")).unlink()
    assert "a commit is missing" in refusal(folder)
    (tmp_path / "first").rename(log / f"{0:020}.json")
    assert read(folder).rows == expected
    (log / f"{5:020}.json").write_text(
        json.dumps({"add": {"path": "x.parquet", "deletionVector": {"cardinality": 1}}})
    )
    assert "deletion vectors" in refusal(folder)


def test_int96_times_far_from_today(read, tmp_path):
    times = [datetime(1500, 1, 2, tzinfo=UTC), datetime(2500, 1, 2, tzinfo=UTC)]
    table = pa.table({"sequence": ["s", "s"], "entity": ["a", "b"], "time": times})
    pq.write_table(table, tmp_path / "spark", use_deprecated_int96_timestamps=True, store_schema=False)
    assert read(tmp_path / "spark").times == [time.timestamp() for time in times]


def test_an_unused_column_of_128_bits(tmp_path):
    frame = pl.DataFrame(
        {"sequence": ["s"], "entity": ["a"], "time": [1.5], "id": pl.Series([2**100], dtype=pl.Int128)}
    )
    frame.write_parquet(tmp_path / "wide")
    assert lazymhp.read_events(tmp_path / "wide").time.tolist() == [1.5]
    assert lazymhp.read_events(frame).time.tolist() == [1.5]


def test_a_no_break_space_splits_no_sequence(read):
    assert read("case,user,time\nk\xa0,a,1\nk,\xa0a,2\n").rows == [("k", "a", 1), ("k", "a", 2)]


def resave(library, source, target, keep):
    description = pq.read_metadata(source).metadata[b"lazymhp"].decode()
    if library == "pandas":
        table = pa.Table.from_pandas(pd.read_parquet(source))
        pq.write_table(table.replace_schema_metadata({"lazymhp": description}) if keep else table, target)
    elif library == "polars":
        pl.read_parquet(source).write_parquet(target, metadata={"lazymhp": description} if keep else None)
    else:
        option = ", KV_METADATA {lazymhp: '" + description.replace("'", "''") + "'}"
        duckdb.execute(f"COPY (FROM read_parquet('{source}')) TO '{target}' (FORMAT parquet{option * keep})")


@pytest.mark.parametrize("library", ["pandas", "polars", "duckdb"])
@pytest.mark.parametrize("terms", [[], ["clock", "pairs"]])
def test_our_files_load_where_their_metadata_survives_and_say_so_where_not(tmp_path, library, terms):
    model, events = model_with(terms, 0, time_unit="hours"), replace(random_events(0), time_unit="hours")
    model.save(tmp_path / "model"), events.save(tmp_path / "events")
    for name in ("model", "events"):
        for keep in (False, True):
            resave(library, tmp_path / name, tmp_path / f"{name}-{keep}", keep)
    found = lazymhp.evaluate(lazymhp.Model.load(tmp_path / "model-True"), tmp_path / "events-True")
    assert found.log_likelihood == pytest.approx(lazymhp.evaluate(model, events).log_likelihood)
    with pytest.raises(lazymhp.LazyMHPError, match=r"lost .* decays.*write_table"):
        lazymhp.Model.load(tmp_path / "model-False")
    with pytest.warns(lazymhp.LazyMHPWarning, match=r"time unit is not known.*write_table"):
        assert lazymhp.read_events(tmp_path / "events-False").n_events == events.n_events


def test_an_arrow_table_brings_its_unit(tmp_path):
    replace(random_events(0), time_unit="hours").save(tmp_path / "events")
    table = pq.read_table(tmp_path / "events")
    assert lazymhp.read_events(table).time_unit == "hours"
    pq.write_table(table, tmp_path / "again")
    assert lazymhp.read_events(tmp_path / "again").time_unit == "hours"


def test_nameless_sequences_of_two_files_of_one_name_stay_apart(read, tmp_path):
    for name, text in (("a", "x,1 y,2 z,9\n"), ("b", "x,3 y,4 z,8\n")):
        read(text, name="train.txt", format="cascades").events.save(tmp_path / name)
    assert [row[0] for row in read([tmp_path / "a", tmp_path / "b"]).rows] == ["b/train.txt:1"] * 3 + [
        "train.txt:1"
    ] * 3
    for name, side in zip(
        "cd", lazymhp.split_events(lazymhp.read_events(tmp_path / "a"), by="time"), strict=True
    ):
        side.save(tmp_path / name)
    assert read([tmp_path / "c", tmp_path / "d"]).summary.sequences == 1
