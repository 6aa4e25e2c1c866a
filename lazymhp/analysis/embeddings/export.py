"""Embeddings, in the formats that other programs read."""

import os
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from ...columns.arrays import to_arrow
from ...columns.names import respelled
from ...errors import SettingError
from ...files.inputs import PathLike
from ...files.outputs import is_stream, whole_output
from ...files.results import file_ending, table_format, text_output, write_rows, write_table
from ...model import Model
from ...spelling import either, flag
from .vectors import side_names, vectors

FORMATS = ("tsv", "csv", "parquet", "npy", "word2vec", "projector")
BINARY_FORMATS = ("parquet", "npy")

_BY_ENDING = {".npy": "npy", ".vec": "word2vec", ".w2v": "word2vec", ".word2vec": "word2vec"}
_VALUES_IN_BATCH = 1 << 22  # large enough for a row group of Parquet, and small beside the model


def export_embeddings(
    model: Model, path: PathLike, *, format: str | None = None, side: str = "both", normalize: bool = False
) -> None:
    """Write a vector for each entity, in the model's order: its susceptibility, then its influence.

    Parameters
    ----------
    model : Model
        The fitted model.
    path : str or path
        The file to write.
    format : {"tsv", "csv", "parquet", "npy", "word2vec", "projector"}, optional
        By default the file's ending decides, and failing that it is "tsv". "npy" holds no names. "projector"
        writes the names to a second file, `STEM.metadata.tsv`.
    side : {"both", "influence", "susceptibility"}, default "both"
        What an entity drives, what it responds to, or both. Each side has `model.dim` numbers.
    normalize : bool, default False
        Scale each side of each vector to unit length.
    """
    format = export_format(path, format)
    columns = [f"{name}_{factor}" for name in side_names(side) for factor in range(model.dim)]
    if format == "npy":
        shape = (model.n_entities, len(columns))
        with text_output(path) as file:
            header = {"descr": model.influence.dtype.str, "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(file, header)
            for _, block in vectors(model, side, normalize):
                file.write(block.data)
    elif format == "word2vec":
        names = respelled(model.entity_names, r"[\pZ\p{Cc}]", "_", "word2vec")
        with text_output(path) as file:
            file.write(f"{model.n_entities} {len(columns)}\n".encode())
            write_rows(_batches(model, names, columns, side, normalize), file, "words")
    elif format == "projector":
        _, names_path = export_paths(path, format)
        # The projector reads a label from each line as it is, and skips blank lines.
        names = respelled(model.entity_names, r"[\t\r\n]|^[\s\pZ]+$", "_", "the projector")
        with whole_output(path) as file:
            batches = _batches(model, names, columns, side, normalize)
            write_rows((batch.select(columns) for batch in batches), file, "tsv")
            file.flush()
            os.fsync(file.fileno())
            with whole_output(names_path) as labels:
                write_rows([pa.Table.from_arrays([names], ["entity"])], labels, "words")
    else:
        write_table(_batches(model, model.entity_names, columns, side, normalize), path, format)


def export_format(path: PathLike, format: str | None = None) -> str:
    """The format asked for, else that of the file's ending, else TSV."""
    if format is not None and format not in FORMATS:
        raise SettingError(f"{flag('format', format)}: use one of {', '.join(FORMATS)}.")
    return format or _BY_ENDING.get(file_ending(path)) or table_format(path)


def export_paths(path: PathLike, format: str | None = None) -> list[str]:
    """Every file that an export to `path` writes."""
    path = os.fspath(path)
    if export_format(path, format) != "projector":
        return [path]
    if is_stream(path) or path.lower().endswith(".gz"):
        raise SettingError(
            f"{flag('format', 'projector')} writes two plain files, so it needs a name for them, as in "
            f"{either('-o ', '')}vectors.tsv."
        )
    return [path, path.removesuffix(".tsv") + ".metadata.tsv"]


def _batches(
    model: Model, names: pa.Array, columns: list[str], side: str, normalize: bool
) -> Iterator[pa.RecordBatch]:
    """Batches large enough to serve as Parquet's row groups."""
    first, blocks = 0, []
    for rows, block in vectors(model, side, normalize):
        blocks.append(block.T.copy())
        if (rows.stop - first) * len(columns) >= _VALUES_IN_BATCH or rows.stop >= model.n_entities:
            by_column = map(to_arrow, np.hstack(blocks))
            yield pa.RecordBatch.from_arrays([names[first : rows.stop], *by_column], ["entity", *columns])
            first, blocks = rows.stop, []
