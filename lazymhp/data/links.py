"""A known network: a small table with the columns `source` and `target`."""

import csv
import gzip
import io
import os
import zlib
from collections.abc import Iterable, Sequence
from typing import Any

import pyarrow as pa

from ..columns.arrays import text_array
from ..errors import LazyMHPError, SettingError, first_line
from ..files.inputs import open_input
from ..files.parquet import open_parquet

_TITLE_LINES = 20


def read_links(source: Any) -> tuple[str, pa.Array, pa.Array]:
    """Its name for messages, and the distinct links between two entities. A `weight` of 0 is no link."""
    if not isinstance(source, str | os.PathLike):
        if not hasattr(source, "__arrow_c_stream__"):
            raise SettingError(
                "give the network as a path, or as a table with the columns `source` and `target`."
            )
        return _links("the network", _table_rows(pa.table(source)))
    with open_input(source) as opened:
        if opened.is_parquet():
            with open_parquet(opened) as file:
                return _links(opened.label, _table_rows(file.read()))
        try:
            with open(opened.path, "rb") as stream:
                return _links(opened.label, _text_rows(stream.read()))
        except (csv.Error, EOFError, UnicodeError, gzip.BadGzipFile, zlib.error) as error:
            raise LazyMHPError(
                f"{opened.label}: it cannot be read ({first_line(error)}). Save it as TSV."
            ) from None


def _table_rows(table: pa.Table) -> list[Sequence[str]]:
    columns = (["" if cell is None else str(cell) for cell in column.to_pylist()] for column in table.columns)
    return [table.column_names, *zip(*columns, strict=True)]


def _text_rows(data: bytes) -> Iterable[Sequence[str]]:
    data = gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252")
    lines = text.lower().splitlines()[:_TITLE_LINES]
    header = next((line for line in lines if "source" in line and "target" in line), "")
    delimiter = next((mark for mark in "\t;,|" if mark in header), " ")
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True)


def _links(label: str, rows: Iterable[Sequence[str]]) -> tuple[str, pa.Array, pa.Array]:
    header: list[str] = []
    links: dict[tuple[str, str], None] = {}
    for number, cells in enumerate(rows, 1):
        row = [cell.strip() for cell in cells]
        if [cell.lower() for cell in row] == header or not any(row):
            continue
        if not header:
            names = [cell.lower() for cell in row]
            header = names if {"source", "target"} <= set(names) else []
            continue
        named = dict(zip(header, row, strict=False))
        if not (named.get("source") and named.get("target")):
            raise LazyMHPError(
                f"{label}, row {number}: it lacks a source or a target. Correct or remove that row."
            )
        if named["source"] != named["target"] and (named.get("weight") or "1").strip("0.,"):
            links[named["source"], named["target"]] = None
    if not links:
        cause = (
            "it has no link between two entities" if header else "it has no header with `source` and `target`"
        )
        raise LazyMHPError(f"{label}: {cause}. Give a row for each true link, under those two headers.")
    sources, targets = zip(*links, strict=True)
    return label, text_array(sources), text_array(targets)
