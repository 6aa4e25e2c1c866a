"""A known network: a small table with the columns `source` and `target`."""

from typing import Any

import pyarrow as pa

from ..columns.arrays import text_array
from ..errors import LazyMHPError
from .small_tables import named_rows, read_small_table

_COLUMNS = "source", "target"


def read_links(source: Any) -> tuple[str, pa.Array, pa.Array]:
    """Read a network. Return its name for messages, and the sources and targets of its distinct links.

    Links from an entity to itself, and rows with a `weight` of 0, are left out.
    """
    label, rows = read_small_table(source, "the network", _COLUMNS)
    links: dict[tuple[str, str], None] = {}
    cause = "it has no header with `source` and `target`, or no link below it"
    for number, named in named_rows(rows, _COLUMNS):
        cause = "it has no link between two entities"
        if not (named.get("source") and named.get("target")):
            raise LazyMHPError(
                f"{label}, row {number}: it lacks a source or a target. Correct or remove that row."
            )
        if named["source"] != named["target"] and (named.get("weight") or "1").strip("0.,"):
            links[named["source"], named["target"]] = None
    if not links:
        raise LazyMHPError(f"{label}: {cause}. Give a row for each true link, under those two headers.")
    sources, targets = zip(*links, strict=True)
    return label, text_array(sources), text_array(targets)
