"""One flipped byte is either reported, or changes nothing that is read."""

import json
from dataclasses import replace

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from builders import random_events, random_model

import lazymhp
from lazymhp.files import seal
from lazymhp.files.parquet import parquet_writer


def content(loaded):
    fields = {name: value for name, value in vars(loaded).items() if name != "source"}
    return {name: value.tolist() if hasattr(value, "tolist") else value for name, value in fields.items()}


def small_model():
    return random_model(0, entities=3, dim=2, event_counts=np.arange(3), metadata={"observed_time": 5.0})


def unnoticed_flips(path, load, places):
    """The places where a flip goes unreported. None may change what is read."""
    intact, expected, unnoticed = path.read_bytes(), content(load(path)), []
    rng = np.random.default_rng(0)
    with open(path, "r+b", buffering=0) as file:
        for place in places:
            file.seek(place)
            file.write(bytes([intact[place] ^ rng.choice([1, 2, 4, 8, 16, 32, 64, 128, 255])]))
            try:
                assert content(load(path)) == expected, place
                unnoticed.append(place)
            except lazymhp.LazyMHPError:
                pass
            file.seek(place)
            file.write(intact[place : place + 1])
    return unnoticed


@pytest.mark.parametrize(
    ("original", "load"),
    [(small_model(), lazymhp.Model.load), (random_events(0, sequences=3), lazymhp.read_events)],
    ids=["model", "events"],
)
def test_every_byte_of_a_small_file(tmp_path, original, load):
    original.save(path := tmp_path / "file.parquet")
    mark = path.read_bytes().index(b"LMHPSEAL")
    assert unnoticed_flips(path, load, range(path.stat().st_size)) == [*range(mark, mark + 8)]


def test_the_headers_and_bodies_of_large_pages(tmp_path):
    random_model(0, entities=300, dim=4).save(path := tmp_path / "m.parquet")
    mark = path.read_bytes().index(b"LMHPSEAL")
    assert int.from_bytes(path.read_bytes()[mark - 8 : mark - 4], "little") == 3  # left to page checksums
    group = pq.read_metadata(path).row_group(0)
    headers = [group.column(column).data_page_offset + step for column in range(5) for step in range(40)]
    places = [*headers, *range(0, mark, 199), *range(mark - 60, mark)]
    assert unnoticed_flips(path, lazymhp.Model.load, places) == []


def test_other_programs_read_a_sealed_file(tmp_path):
    model = random_model(0, entities=300, dim=4)
    model.save(path := tmp_path / "m.parquet")
    for frame in (pd.read_parquet(path), pl.read_parquet(path), duckdb.read_parquet(str(path)).df()):
        assert list(frame["base_rate"]) == model.base_rate.tolist()


def test_a_file_that_a_user_has_edited_loads(tmp_path):
    model = small_model()
    model.save(path := tmp_path / "m.parquet")
    table = pq.read_table(path)
    pq.write_table(table.set_column(1, "base_rate", pa.array([1.0, 2.0, 3.0])), path)
    assert content(lazymhp.Model.load(path)) == content(replace(model, base_rate=np.array([1.0, 2.0, 3.0])))

    description = json.loads(table.schema.metadata[b"lazymhp"]) | {"decays": [7, 1]}
    pq.write_table(table.replace_schema_metadata({"lazymhp": json.dumps(description)}), path)
    with pytest.raises(lazymhp.LazyMHPError, match="remove the key `checksum`"):
        lazymhp.Model.load(path)
    del description["checksum"]
    pq.write_table(table.replace_schema_metadata({"lazymhp": json.dumps(description)}), path)
    assert lazymhp.Model.load(path).decays.tolist() == [7, 1]


def test_a_write_that_fails_leaves_no_readable_part_in_a_pipe(tmp_path):
    table = pa.table({"x": [1, 2, 3]})
    with (
        pytest.raises(KeyError),
        open(tmp_path / "pipe", "wb") as file,
        parquet_writer(file, table.schema) as writer,
    ):
        writer.write_table(table)
        raise KeyError
    with pytest.raises(pa.ArrowInvalid):
        pq.read_table(tmp_path / "pipe")


def test_a_large_write_that_is_no_page_body_is_sealed(tmp_path):
    with open(tmp_path / "file", "w+b", buffering=0) as file:
        sink = seal.SealingSink(file)
        sink.write(b"PAR1")
        sink.write(bytes(10_000))
        sink.hold()
        sink.write(b"footer\x06\0\0\0PAR1")
        sink.seal()
        assert not seal.is_seal_broken(pa.OSFile(str(file.name)))
        file.seek(5000)
        file.write(b"\1")
        assert seal.is_seal_broken(pa.OSFile(str(file.name)))
