"""The model file: Parquet with a row for each entity (docs/formats.md)."""

import math
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from .arrays import to_arrow, to_numpy, validity
from .errors import LazyMHPError
from .inputs import Input, PathLike, open_input
from .machine import require_memory
from .model import Model
from .outputs import whole_output
from .parquet import damaged, describe, open_parquet, parquet_writer, read_description

_VALUES_IN_ROW_GROUP = 1 << 21
_REQUIRED_KEYS = ("kind", "format_version", "decays", "factor_timescale", "time_unit")
_LIST_COLUMNS = ("self_excitation", "susceptibility", "influence")


def write_model(model: Model, path: PathLike) -> None:
    columns = {"entity": model.entity_names, "base_rate": to_arrow(model.base_rate)}
    columns |= {name: _as_lists(getattr(model, name)) for name in _LIST_COLUMNS}
    if model.event_counts is not None:
        columns["events"] = to_arrow(model.event_counts)
    details = {
        "decays": model.decays.tolist(),
        "factor_timescale": model.factor_timescale.tolist(),
        "time_unit": model.time_unit,
        **model.metadata,
    }
    fields = [pa.field(name, column.type, nullable=False) for name, column in columns.items()]
    schema = pa.schema(fields, describe("model", details, checksum=True))
    table = pa.Table.from_arrays(list(columns.values()), schema=schema)
    # Fitted floats neither repeat nor compress, so every such attempt would only cost time.
    options = {"use_dictionary": False, "compression": "none", "write_statistics": False}
    with (
        whole_output(path) as file,
        parquet_writer(file, schema, write_batch_size=1 << 14, **options) as writer,
    ):
        writer.write_table(table, row_group_size=max(1, _VALUES_IN_ROW_GROUP // model.dim))


def read_model(path: PathLike | Input) -> Model:
    with open_input(path) as source:
        if not source.is_parquet():
            raise LazyMHPError(f"{source.label}: this is not a model file. Make one with `lazymhp train`.")
        with open_parquet(source) as file:
            description = read_description(file, source.label, "model")
            if description is None:
                raise LazyMHPError(
                    f"{source.label}: this Parquet file has no `lazymhp` metadata, so it is not a model. "
                    "Make one with `lazymhp train`."
                )
            return _Reader(file, source.label).model(description)


def _as_lists(table: np.ndarray) -> pa.Array:
    values = to_arrow(table.reshape(-1))
    kind = pa.list_(pa.field("element", values.type, nullable=False), table.shape[1])
    return pa.Array.from_buffers(kind, len(table), [None], children=[values])


def _is_number(kind: pa.DataType) -> bool:
    return pa.types.is_floating(kind) or pa.types.is_integer(kind)


def _is_positive(value: Any) -> bool:
    return type(value) in (int, float) and 0 < value < math.inf


class _Reader:
    """Reads and checks a model, which a person may have written by hand."""

    def __init__(self, file: pq.ParquetFile, label: str) -> None:
        self.file, self.label = file, label
        self.rows = file.metadata.num_rows
        self.types = {field.name: field.type for field in file.schema_arrow}

    def invalid(self, cause: str) -> LazyMHPError:
        return LazyMHPError(f"{self.label}: not a valid model: {cause}. Correct that, or train it again.")

    def model(self, description: dict[str, Any]) -> Model:
        decays, blocks = self.timescales(description)
        self.check_columns()
        if description.get("observed_time") is not None and not _is_positive(description["observed_time"]):
            raise self.invalid("`observed_time` must be a positive number")
        is_single = all(self.types[name].value_type == pa.float32() for name in _LIST_COLUMNS[1:])
        dtype = np.dtype(np.float32 if is_single else np.float64)
        size = self.rows * (2 * len(blocks) * dtype.itemsize + 8 * len(decays) + 40)
        require_memory(size, f"reading {self.label}", "Use a machine with more memory.")
        tables = {
            "base_rate": np.empty(self.rows),
            "self_excitation": np.empty((self.rows, len(decays))),
            "susceptibility": np.empty((self.rows, len(blocks)), dtype),
            "influence": np.empty((self.rows, len(blocks)), dtype),
        }
        if "events" in self.types:
            tables["events"] = np.empty(self.rows)
        names = self.fill(tables, batch_rows=max(1, _VALUES_IN_ROW_GROUP // len(blocks)))
        counts = tables.pop("events", None)
        return Model(
            entity_names=names,
            **tables,
            decays=decays,
            factor_timescale=blocks,
            time_unit=description.get("time_unit"),
            event_counts=None if counts is None else counts.astype(np.int64),
            metadata={key: value for key, value in description.items() if key not in _REQUIRED_KEYS},
        )

    def timescales(self, description: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
        decays, blocks = description.get("decays"), description.get("factor_timescale")
        if not isinstance(decays, list) or not decays or not all(map(_is_positive, decays)):
            raise self.invalid("`decays` must be a list of positive numbers")
        in_range = isinstance(blocks, list) and all(type(k) is int and 0 <= k < len(decays) for k in blocks)
        if not in_range or not blocks or blocks != sorted(blocks):
            raise self.invalid(
                f"`factor_timescale` must give each factor a block from 0 to {len(decays) - 1}, ascending"
            )
        return np.array(decays, np.float64), np.array(blocks, np.int32)

    def check_columns(self) -> None:
        for name in ("entity", "base_rate", *_LIST_COLUMNS):
            if name not in self.types:
                raise self.invalid(f"the column `{name}` is missing")
        for name in ("base_rate", "events"):
            if name in self.types and not _is_number(self.types[name]):
                raise self.invalid(f"`{name}` must hold numbers")
        for name in _LIST_COLUMNS:
            kind = self.types[name]
            is_list = isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType)
            if not is_list or not _is_number(kind.value_type):
                raise self.invalid(f"`{name}` must hold lists of numbers")
        if self.rows <= 0:
            raise self.invalid("it has no entities")

    def fill(self, tables: dict[str, np.ndarray], batch_rows: int) -> pa.Array:
        """Copy the numbers into `tables` a batch at a time, so that the file is never in memory twice."""
        names, first = [], 0
        for batch in self.file.iter_batches(batch_rows, columns=["entity", *tables]):
            if first + len(batch) > self.rows:
                raise damaged(self.label, "it has more rows than it declares")
            for name, table in tables.items():
                rows = table[first : first + len(batch)]
                rows[...] = self.numbers(name, batch[name], rows.shape, first)
            self.check_no_null("entity", batch["entity"], first)
            names.append(batch["entity"].cast(pa.string()))
            first += len(batch)
        if first != self.rows:
            raise damaged(self.label, "it has fewer rows than it declares")
        return self.distinct(pa.concat_arrays(names))

    def numbers(self, name: str, column: pa.Array, shape: tuple[int, ...], first: int) -> np.ndarray:
        self.check_no_null(name, column, first)
        width = math.prod(shape[1:])
        if len(shape) == 2:
            is_fixed = pa.types.is_fixed_size_list(column.type)
            lengths = np.array([column.type.list_size]) if is_fixed else np.diff(to_numpy(column.offsets))
            if (lengths != width).any():
                row = int(np.argmax(lengths != width))
                raise self.invalid(f"row {first + row + 1}: `{name}` has {lengths[row]} values, not {width}")
            column = column.flatten()
            self.check_no_null(name, column, first, width)
        values = to_numpy(column)
        if not (values.min() >= 0 and values.max() < np.inf):
            place = int(np.argmin((values >= 0) & np.isfinite(values)))
            row = first + place // width + 1
            raise self.invalid(
                f"row {row}: `{name}` holds {values[place]}; it must be finite and not negative"
            )
        return values.reshape(shape)

    def check_no_null(self, name: str, column: pa.Array, first: int, width: int = 1) -> None:
        if column.null_count:
            raise self.invalid(
                f"row {first + int(np.argmin(validity(column))) // width + 1}: `{name}` is null"
            )

    def distinct(self, names: pa.Array) -> pa.Array:
        names.validate(full=True)
        codes = to_numpy(names.dictionary_encode().indices)
        if codes[-1] != len(names) - 1:
            row = int(np.argmax(codes != np.arange(len(names))))
            raise self.invalid(f"row {row + 1}: the entity {names[row].as_py()!r} appears twice")
        return names
