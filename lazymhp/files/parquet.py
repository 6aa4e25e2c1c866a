"""What our Parquet files share: checksums, and a JSON description under the key `lazymhp`."""

import json
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from ..errors import LazyMHPError, first_line
from ..system.units import SECONDS_IN
from ..system.zones import standard_name
from .inputs import Input
from .seal import SealingSink, is_seal_broken

KEY = b"lazymhp"
FORMAT_VERSIONS = {"events": 1, "model": 3, "checkpoint": 1}
HOW_TO_KEEP = (
    "pandas, Polars and DuckDB drop it when they save. Keep it with pyarrow.parquet's read_table and "
    "write_table, or copy the key `lazymhp` over (docs/formats.md)."
)
_KIND_NAMES = {"events": "an event table", "model": "a model", "checkpoint": "a checkpoint"}


class DamagedError(LazyMHPError):
    """A Parquet file is not as it was written."""


@contextmanager
def open_parquet(source: Input, **options: Any) -> Iterator[pq.ParquetFile]:
    with open_checked(source) as stream, parquet_reader(stream, **options) as file:
        yield file


def parquet_reader(stream: pa.NativeFile, **options: Any) -> pq.ParquetFile:
    """Open a reader that verifies page checksums. Threads may share the stream, with a reader each."""
    options |= {"page_checksum_verification": True, "pre_buffer": False}
    try:
        return pq.ParquetFile(stream, **options)
    except pa.ArrowNotImplementedError:
        # Polars notes types that Arrow lacks, such as Int128. Without that note, they are plain bytes.
        length = int.from_bytes(stream.read_at(4, stream.size() - 8), "little") + 8
        footer = stream.read_at(length, stream.size() - length).replace(b"ARROW:schema", b"ARROW:unused")
        options["metadata"] = pq.read_metadata(pa.BufferReader(b"PAR1" + footer))
        return pq.ParquetFile(stream, **options)


@contextmanager
def open_checked(source: Input) -> Iterator[pa.NativeFile]:
    """The file with its seal verified. Damage found anywhere in the block becomes our error."""
    try:
        with pa.OSFile(source.path) as stream:
            if is_seal_broken(stream):
                raise damaged(source.label, "its headers and metadata do not match their checksum")
            yield stream
    except (MemoryError, BrokenPipeError):
        raise
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise damaged(source.label, first_line(error)) from None


def damaged(label: str, cause: str) -> DamagedError:
    return DamagedError(
        f"{label}: the Parquet file is cut short or damaged ({cause}). Copy it again, or make it anew."
    )


def read_description(file: pq.ParquetFile, label: str, kind: str | None = None) -> dict[str, Any] | None:
    """Our metadata, checked, or None in another program's file. With `kind`, any other kind is an error."""
    # Arrow keeps a second copy inside its own schema, and other programs read either.
    copies = {(found or {}).get(KEY) for found in (file.metadata.metadata, file.schema_arrow.metadata)}
    return _checked(copies, label, kind)


def described_by(metadata: dict[bytes, bytes] | None, label: str) -> dict[str, Any] | None:
    """Return our checked description from the schema metadata of an Arrow event table, or None if it has
    none.
    """
    return _checked({(metadata or {}).get(KEY)}, label, "events")


def _checked(copies: set[bytes | None], label: str, kind: str | None) -> dict[str, Any] | None:
    copies -= {None}
    if not copies:
        return None
    try:
        description = json.loads(copies.pop() or b"")
    except (ValueError, RecursionError):
        description = None
    if copies or not isinstance(description, dict):
        raise damaged(label, "its `lazymhp` metadata cannot be read")
    found_kind, version = description.get("kind"), description.get("format_version")
    if not isinstance(found_kind, str) or found_kind not in FORMAT_VERSIONS:
        raise damaged(label, f"its metadata gives the unknown kind {found_kind!r}")
    if kind is not None and found_kind != kind:
        raise LazyMHPError(
            f"{label}: this is {_KIND_NAMES[found_kind]}, where {_KIND_NAMES[kind]} is expected. "
            "Check the order of the arguments."
        )
    if type(version) is not int or version < 1:
        raise damaged(label, f"its metadata gives the format version {version!r}")
    if version > FORMAT_VERSIONS[found_kind]:
        raise LazyMHPError(
            f"{label}: it has format version {version}, and this release reads up to "
            f"{FORMAT_VERSIONS[found_kind]}. Upgrade lazymhp."
        )
    checksum = description.pop("checksum", None)
    if checksum is not None and checksum != _checksum(description):
        raise LazyMHPError(
            f"{label}: its metadata does not match its checksum, so the file is damaged. Copy it again; "
            "or, if you edited the metadata, remove the key `checksum`."
        )
    if description.get("time_unit") not in (None, *SECONDS_IN):
        raise LazyMHPError(
            f"{label}: unknown time_unit {description['time_unit']!r}. "
            f"Use null or one of {', '.join(SECONDS_IN)}."
        )
    zone = description.get("time_zone")
    if zone is not None and (standard_name(zone) is None or description.get("time_unit") is None):
        raise LazyMHPError(
            f"{label}: its time_zone {zone!r} cannot be used. It must be an offset such as +05:30, or an "
            "IANA name that the package tzdata knows, and it needs a time_unit."
        )
    return description


def describe(kind: str, details: dict[str, Any], *, checksum: bool = False) -> dict[bytes, bytes]:
    """Schema metadata for a file of this kind. It is of format 1, unless `details` needs a later one."""
    description = json.loads(json.dumps({"kind": kind, "format_version": 1, **details}))
    if checksum:
        description["checksum"] = _checksum(description)
    return {KEY: json.dumps(description, allow_nan=False).encode()}


@contextmanager
def parquet_writer(file: BinaryIO, schema: pa.Schema, **options: Any) -> Iterator[pq.ParquetWriter]:
    """Writes the footer only if the block ends well, so that a pipe's reader never takes a part for all."""
    sink = SealingSink(file)
    writer = pq.ParquetWriter(sink, schema, write_page_checksum=True, **options)
    try:
        yield writer
    except BaseException:
        sink.hold()
        with suppress(Exception):  # the first error is the one to report
            writer.close()
        raise
    sink.hold()
    writer.close()
    sink.seal()


def _checksum(description: dict[str, Any]) -> str:
    return f"crc32:{zlib.crc32(json.dumps(description, sort_keys=True).encode()):08x}"
