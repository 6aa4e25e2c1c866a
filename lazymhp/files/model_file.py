"""The model file: Parquet with a row for each entity (docs/formats.md)."""

import math
import os
from base64 import b64encode
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..columns.arrays import to_arrow, to_numpy, validity
from ..columns.checks import Invalid, altered, unchecked
from ..errors import LazyMHPError
from ..model import FACTOR_TABLES, Model, checked_fields, checked_timescales, entity_tables, table_columns
from ..spelling import command
from ..system.machine import require_memory
from ..terms.combination import TERM_CLASSES, Terms
from .inputs import Input, PathLike, open_input
from .outputs import is_stream, whole_output
from .parquet import HOW_TO_KEEP, damaged, describe, open_parquet, parquet_writer, read_description

_VALUES_IN_ROW_GROUP = 1 << 21  # of each factor table: bounds the extra memory of writing and reading
_SLOW_TO_SYNC = 1 << 24  # bytes from which the rows are synced early, while the model is still being scored
_REQUIRED_KEYS = ("kind", "format_version", "decays", "factor_timescale", "time_unit")
_LIST_COLUMNS = [name for name, columns in table_columns(1, 1).items() if columns]


def write_model(model: Model, path: PathLike) -> None:
    with ModelWriter(path) as writer:
        writer.finish(model)


class ModelWriter(ExitStack):
    """Writes a model in two steps, so that its rows can be written while its scores are still computed.

    The file appears at `finish`.
    """

    def __init__(self, path: PathLike) -> None:
        super().__init__()
        self.path = path
        self._writer: pq.ParquetWriter | None = None

    def begin(self, model: Model) -> Callable[[], None]:
        """Open the file, and return a function that writes the rows, which any thread may call."""
        columns = {"entity": model.entity_names}
        columns |= {name: _as_column(table) for name, table in entity_tables(model).items()}
        if model.event_counts is not None:
            columns["events"] = to_arrow(model.event_counts)
        for term in model.terms.present().values():
            columns |= zip(term.column_names(), term.columns(model.entity_names), strict=True)
        schema = pa.schema([pa.field(name, column.type, nullable=False) for name, column in columns.items()])
        table = pa.Table.from_arrays(list(columns.values()), schema=schema)
        step = max(1, _VALUES_IN_ROW_GROUP // model.dim)
        # Fitted floats neither repeat nor compress, so every such attempt would only cost time.
        options = {"use_dictionary": False, "compression": "none", "write_statistics": False}
        file = self.enter_context(whole_output(self.path))
        self._writer = writer = self.enter_context(
            parquet_writer(file, schema, write_batch_size=1 << 14, store_schema=False, **options)
        )

        def write_rows() -> None:
            writer.write_table(table, row_group_size=step)
            if table.nbytes > _SLOW_TO_SYNC and not is_stream(self.path):
                file.flush()
                os.fsync(file.fileno())

        return write_rows

    def finish(self, model: Model) -> None:
        """Write the metadata, and the rows unless `begin` was called, and put the file in place."""
        if self._writer is None:
            self.begin(model)()
        assert self._writer is not None
        details = {
            "decays": model.decays.tolist(),
            "factor_timescale": model.factor_timescale.tolist(),
            "time_unit": model.time_unit,
            **model.metadata,
        }
        if terms := model.terms.present():
            details["format_version"] = max(term.needed_format() for term in terms.values())
            details["terms"] = {name: term.details() for name, term in terms.items()}
            if groups := model.terms.groups(model.entity_names, model.base_rate):
                details["leading_entities"] = groups
        description = describe("model", details, checksum=True)
        # Arrow would have stored its schema at the start, and its readers take the metadata from there.
        schema = b64encode(self._writer.schema.with_metadata(description).serialize())
        self._writer.add_key_value_metadata(description | {b"ARROW:schema": schema})
        self.close()


def read_model(path: PathLike | Input) -> Model:
    with open_input(path) as source:
        if not source.is_parquet():
            raise LazyMHPError(
                f"{source.label}: this is not a model file. Make one with {command('lazymhp train')}."
            )
        with open_parquet(source) as file:
            description = read_description(file, source.label, "model")
            if description is None and {*FACTOR_TABLES} <= {*file.schema_arrow.names}:
                raise LazyMHPError(
                    f"{source.label}: this model has lost its `lazymhp` metadata, which holds its decays, "
                    f"its time unit and its terms. {HOW_TO_KEEP}"
                )
            if description is None:
                raise LazyMHPError(
                    f"{source.label}: this Parquet file has no `lazymhp` metadata, so it is not a model. "
                    f"Make one with {command('lazymhp train')}."
                )
            try:
                return _ModelReader(file, source.label).model(description)
            except Invalid as cause:
                raise LazyMHPError(
                    f"{source.label}: not a valid model: {cause}. Correct that, or train it again."
                ) from None


def _as_column(table: np.ndarray) -> pa.Array:
    values = to_arrow(table.reshape(-1))
    if table.ndim == 1:
        return values
    kind = pa.list_(pa.field("element", values.type, nullable=False), table.shape[1])
    return pa.Array.from_buffers(kind, len(table), [None], children=[values])


def _is_number(kind: pa.DataType) -> bool:
    return pa.types.is_floating(kind) or pa.types.is_integer(kind)


class _ModelReader:
    """Reads and checks a model, which a person may have written by hand."""

    def __init__(self, file: pq.ParquetFile, label: str) -> None:
        self.file, self.label = file, label
        self.rows = file.metadata.num_rows
        self.types = {field.name: field.type for field in file.schema_arrow}

    def model(self, description: dict[str, Any]) -> Model:
        decays, blocks = checked_timescales(description.get("decays"), description.get("factor_timescale"))
        self.check_columns()
        is_single = all(self.types[name].value_type == pa.float32() for name in FACTOR_TABLES)
        dtype = np.dtype(np.float32 if is_single else np.float64)
        size = self.rows * (2 * len(blocks) * dtype.itemsize + 8 * len(decays) + 40)
        require_memory(size, f"reading {self.label}", "Use a machine with more memory.")
        tables = {
            name: np.empty((self.rows, *columns), dtype if name in FACTOR_TABLES else np.float64)
            for name, columns in table_columns(len(blocks), len(decays)).items()
        }
        if "events" in self.types:
            tables["events"] = np.empty(self.rows)
        names = self.fill(tables, batch_rows=max(1, _VALUES_IN_ROW_GROUP // len(blocks)))
        counts = tables.pop("events", None)
        stored = description.pop("terms", None) if description["format_version"] > 1 else {}
        if description["format_version"] > 2:  # they follow from the terms, and are there for other readers
            description.pop("leading_entities", None)
        model = unchecked(
            Model,
            entity_names=names,
            **tables,
            decays=decays,
            factor_timescale=blocks,
            time_unit=description.get("time_unit"),
            event_counts=counts,
            metadata={key: value for key, value in description.items() if key not in _REQUIRED_KEYS},
            terms=self.terms(stored, names, len(decays)),
        )
        return altered(model, **checked_fields(model))

    def terms(self, stored: Any, names: pa.Array, timescales: int) -> Terms:
        if not isinstance(stored, dict) or not all(
            name in TERM_CLASSES and isinstance(details, dict) for name, details in stored.items()
        ):
            raise Invalid(f"`terms` must map some of {', '.join(TERM_CLASSES)} to their details")
        wanted = {column for name in stored for column in TERM_CLASSES[name].column_names()}
        columns = self.file.read([column for column in self.types if column in wanted])
        found: dict[str, Any] = {
            name: TERM_CLASSES[name].read(details, columns, names, timescales)
            for name, details in stored.items()
        }
        return Terms(**found)

    def check_columns(self) -> None:
        for name in ("entity", *table_columns(0, 0)):
            if name not in self.types:
                raise Invalid(f"the column `{name}` is missing")
        for name in ("base_rate", "events"):
            if name in self.types and not _is_number(self.types[name]):
                raise Invalid(f"`{name}` must hold numbers")
        for name in _LIST_COLUMNS:
            kind = self.types[name]
            is_list = isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType)
            if not is_list or not _is_number(kind.value_type):
                raise Invalid(f"`{name}` must hold lists of numbers")
        if self.rows <= 0:
            raise Invalid("it has no entities")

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
        return pa.concat_arrays(names)

    def numbers(self, name: str, column: pa.Array, shape: tuple[int, ...], first: int) -> np.ndarray:
        self.check_no_null(name, column, first)
        width = math.prod(shape[1:])
        if len(shape) == 2:
            is_fixed = pa.types.is_fixed_size_list(column.type)
            lengths = np.array([column.type.list_size]) if is_fixed else np.diff(to_numpy(column.offsets))
            if (lengths != width).any():
                row = int(np.argmax(lengths != width))
                raise Invalid(f"row {first + row + 1}: `{name}` has {lengths[row]} values, not {width}")
            column = column.flatten()
            self.check_no_null(name, column, first, width)
        return to_numpy(column).reshape(shape)

    def check_no_null(self, name: str, column: pa.Array, first: int, width: int = 1) -> None:
        if column.null_count:
            raise Invalid(f"row {first + int(np.argmin(validity(column))) // width + 1}: `{name}` is null")
