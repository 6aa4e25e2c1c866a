import csv
import gzip
import io

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from lazymhp.files import results
from lazymhp.files.results import time_column, write_table

NAMES = [
    "<b>",
    "=1+1",
    'a"b,c',
    "東京",
    "a\tb",
    "a\nb",
    "a\rb",
    " a",
    "a\xa0",
    "",
    "007",
    "@x",
    "a;=1",
    " =2",
]


def parsed(text, delimiter):
    return list(csv.reader(io.StringIO(text.decode(), newline=""), delimiter=delimiter))


@pytest.mark.parametrize("encode", [lambda names: names, pa.Array.dictionary_encode])
def test_tsv_and_parquet_keep_names_and_numbers_exact(tmp_path, monkeypatch, encode):
    monkeypatch.setattr(results, "_CELLS_AT_ONCE", 2)
    weights = np.random.default_rng(0).lognormal(0, 20, len(NAMES))
    table = pa.table({"entity": encode(pa.array(NAMES)), "weight": weights})
    write_table(table.to_batches(5), tmp_path / "t.tsv.gz")
    header, *rows = parsed(gzip.decompress((tmp_path / "t.tsv.gz").read_bytes()), "\t")
    assert header == ["entity", "weight"]
    assert [(name, float(weight)) for name, weight in rows] == list(zip(NAMES, weights, strict=True))
    write_table(table.to_batches(5), tmp_path / "t.parquet")
    assert pq.read_table(tmp_path / "t.parquet").to_pydict() == table.to_pydict()


def test_csv_guards_names_but_not_numbers(tmp_path):
    for name in [*NAMES, "-x", "+x", "\t=1"]:
        write_table(pa.table({"entity": [name], "weight": [-1.5]}), tmp_path / "t.CSV")
        guard = "'" if name in ("=1+1", "@x", " =2", "-x", "+x", "\t=1") else ""
        assert parsed((tmp_path / "t.CSV").read_bytes(), ",")[1] == [guard + name, "-1.5"]


def test_quotes_nulls_and_dates(capsysbinary):
    times = time_column(np.array([0, 1.5e9 + 0.25, -1e9, np.nan]), True, np.array([True, True, True, False]))
    write_table(pa.table({"entity": ["a b", " a", "", None], "time": times}), "-")
    assert capsysbinary.readouterr().out.decode().split("\n")[1:] == [
        "a b\t1970-01-01 00:00:00Z",
        '" a"\t2017-07-14 02:40:00.250000Z',
        '""\t1938-04-24 22:13:20Z',
        "\t",
        "",
    ]


def test_an_empty_table_has_its_header(tmp_path):
    write_table(pa.table({"a": pa.array([], pa.string()), "b": pa.array([], pa.int64())}), tmp_path / "t")
    assert (tmp_path / "t").read_text() == "a\tb\n"


def test_a_failing_batch_leaves_the_old_file(tmp_path):
    def batches():
        yield pa.table({"a": [1]})
        raise KeyError

    (tmp_path / "t.tsv").write_text("old")
    with pytest.raises(KeyError):
        write_table(batches(), tmp_path / "t.tsv")
    assert (tmp_path / "t.tsv").read_text() == "old"
