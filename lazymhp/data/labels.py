"""The names to show for entities: a small table with the columns `entity` and `label`."""

from collections import Counter
from typing import Any

import pyarrow as pa

from ..columns.arrays import text_array
from ..errors import LazyMHPError
from .small_tables import named_rows, read_small_table

_COLUMNS = "entity", "label"


def labelled(names: pa.Array, source: Any) -> pa.Array:
    """Return the label to show for each entity in `names`, from a mapping, a path or a table.

    An entity without a label keeps its name. Entities that share a label show their names beside it.
    """
    if hasattr(source, "items") and not hasattr(source, "columns"):
        where, labels = "the labels", {str(name): str(label) for name, label in source.items()}
    else:
        where, labels = _read(source)
    old = names.to_pylist()
    if not any(name in labels for name in old):
        raise LazyMHPError(
            f"{where}: none is for an entity of the model, whose names are like {old[0]!r}. "
            "Give a row for each, with its name and then its label."
        )
    new = [labels.get(name) or name for name in old]
    uses = Counter(new)
    return text_array(
        label if uses[label] == 1 or label == name else f"{label} ({name})"
        for name, label in zip(old, new, strict=True)
    )


def _read(source: Any) -> tuple[str, dict[str, str]]:
    """Return the source's name for messages, and its labels by entity.

    Without the headers `entity` and `label`, the first two columns are taken.
    """
    where, rows = read_small_table(source, "the labels", _COLUMNS)
    found = list(named_rows(rows, _COLUMNS))
    found = found or [(number - 1, row) for number, row in named_rows([_COLUMNS, *rows], _COLUMNS)]
    labels: dict[str, str] = {}
    for number, row in found:
        name, label = row.get("entity", ""), row.get("label")
        if label and labels.setdefault(name, label) != label:
            raise LazyMHPError(
                f"{where}, row {number}: {name!r} has the label {labels[name]!r} already. Keep one."
            )
    return where, labels
