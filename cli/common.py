"""What the commands share: options, where results and notes go, and the care of outputs."""

import json
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

import click

from lazymhp.errors import SettingError
from lazymhp.files.locks import output_lock
from lazymhp.files.outputs import check_writable, is_standard_output, is_stream
from lazymhp.system.bar import wiped
from lazymhp.system.progress import stage

_KNOWN_ENDINGS = (".gz", ".bz2", ".xz", ".zst", ".zip")


def beside(source: str, ending: str) -> str:
    """The default output for an input: `raw.tsv.gz` gives `raw` + `ending`, and a stream gives `-`."""
    if is_stream(source) or source == "/dev/stdin":
        return "-"
    if os.path.isdir(source):
        return os.path.abspath(source).removesuffix(".parquet") + ending
    stem, suffix = os.path.splitext(source)
    return (os.path.splitext(stem)[0] if suffix.lower() in _KNOWN_ENDINGS else stem) + ending


def same_file(one: str, other: str) -> bool:
    if os.path.exists(one) and os.path.exists(other):
        return os.path.samefile(one, other)
    return os.path.realpath(one) == os.path.realpath(other)


@contextmanager
def claim_outputs(
    outputs: Iterable[str | None], inputs: Iterable[str | None] = (), *, binary: bool = False
) -> Iterator[None]:
    """Wraps a command's work: locks its outputs, and refuses one that is an input or cannot be written."""
    written, read = [name for name in outputs if name is not None], [name for name in inputs if name]
    if "" in written:
        raise SettingError("the name of an output is empty. Name a file, or `-` for standard output.")
    if read.count("-") > 1:
        raise SettingError("only one input can be `-` (standard input). Name a file for the others.")
    piped = sum(map(is_standard_output, written))
    if piped > 1:
        raise SettingError("only one output can be `-` (standard output). Name a file for the others.")
    if piped and binary and sys.stdout.isatty():
        raise SettingError("this output is binary, and would garble the terminal. Pipe it, or name a file.")
    files = [name for name in written if not is_stream(name)]
    for position, name in enumerate(files):
        if any(source != "-" and same_file(name, source) for source in read):
            raise SettingError(
                f"{name}: this is also an input, which is never overwritten. Name another file."
            )
        if any(same_file(name, earlier) for earlier in files[:position]):
            raise SettingError(f"{name}: two outputs would share this file. Give each its own.")
    context = click.get_current_context(silent=True)
    with ExitStack() as locks:
        for name in files:
            locks.enter_context(output_lock(name, context.command_path if context else "lazymhp"))
        for name in written:
            check_writable(name)
        # Rows would tear the line, and so would the bar of the command that we wait for.
        if len(files) == len(written) and not any(map(is_stream, read)):
            locks.enter_context(stage("working"))
        yield


def note(message: str, quiet: bool) -> None:
    """Tell a person what happened, on standard error."""
    if not quiet:
        with wiped():
            click.echo(message, err=True)


def print_json(summary: Mapping[str, Any], outputs: Iterable[str | None] = ()) -> None:
    """Print one JSON line on standard output, or on standard error if one of the `outputs` is there."""
    taken = any(name is not None and is_standard_output(name) for name in outputs)
    with wiped():
        click.echo(json.dumps(summary, allow_nan=False), err=taken)


def aligned(rows: Mapping[str, Any]) -> str:
    """Labels and values in two columns."""
    width = max(map(len, rows))
    return "\n".join(f"{label:<{width}}  {value}" for label, value in rows.items())


def note_written(what: str, output: str, quiet: bool) -> None:
    if not is_standard_output(output):
        note(f"Wrote {what} to {output}.", quiet)
