"""Reading a TOML config into typed settings. `train --config` and `run` share it."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any

from ..errors import SettingError
from ..files.inputs import PathLike
from ..files.outputs import is_stream
from ..options import PATH, Kind
from ..spelling import spelling_for


class Section:
    """One table of a config, whose keys may be spelled with - or _."""

    def __init__(self, values: Mapping[str, Any], path: str, name: str = "") -> None:
        self.path, self.name = path, name
        self.values: dict[str, Any] = {}
        self.spellings: dict[str, str] = {}
        for spelling, value in values.items():
            key = spelling.replace("-", "_")
            if key in self.values:
                raise self.error(f"`{self.spellings[key]}` and `{spelling}` are the same key. Remove one.")
            self.values[key], self.spellings[key] = value, spelling

    @property
    def folder(self) -> str:
        """What paths are relative to. A config that comes through a pipe has only the working folder."""
        return "" if is_stream(self.path) or self.path == "/dev/stdin" else os.path.dirname(self.path)

    def read(self, kinds: Mapping[str, Kind], elsewhere: Mapping[str, str] | None = None) -> dict[str, Any]:
        """Check the section's keys against `kinds`, and return their values with each PATH resolved.

        `elsewhere` says where other known keys belong, for the message about a misplaced one.
        """
        found = {}
        for key, value in self.values.items():
            if key not in kinds:
                hint = _suggest(key, kinds, elsewhere or {})
                raise self.error(f"unknown key `{self.spellings[key]}`. {hint}")
            if not kinds[key].accepts(value):
                raise self.error(f"`{self.spellings[key]}` must be {kinds[key].description}, not {value!r}.")
            found[key] = self.resolve(value) if kinds[key] is PATH else value
        return found

    def section(self, name: str) -> "Section":
        """Return the table of this name, which is empty if the config lacks it."""
        return Section(self.values.get(name, {}), self.path, name)

    def sections(self, name: str) -> list["Section"]:
        tables = self.values.get(name, [])
        tables = tables if isinstance(tables, list) else [tables]
        return [Section(table, self.path, name) for table in tables]

    def resolve(self, path: str) -> str:
        return path if path == "-" else os.path.join(self.folder, os.path.expanduser(path))

    def error(self, message: str) -> SettingError:
        label = "standard input" if self.path == "-" else self.path
        return SettingError(f"{label}{f', [{self.name}]' if self.name else ''}: {message}")

    @contextmanager
    def reporting_keys(self) -> Iterator[None]:
        """Within the block, a `SettingError` names this file, section and key, and not a flag."""
        try:
            with spelling_for("config"):
                yield
        except SettingError as error:
            raise self.error(str(error)) from None


def read_config(path: PathLike) -> Section:
    from ..data.text.decoding import read_text

    text, nothing = read_text(path), Section({}, os.fspath(path))
    try:
        return Section(tomllib.loads(text.removesuffix("\x1a")), nothing.path)
    except RecursionError:
        raise nothing.error("not valid TOML: it is nested too deeply.") from None
    except ValueError as error:
        raise nothing.error(f"not valid TOML: {error}. {_syntax_fix(text, str(error))}") from None


def _syntax_fix(text: str, complaint: str) -> str:
    place = re.search(r"at line (\d+)", complaint)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    if re.search("[“”‘’]", line):
        return 'Use straight quotes (").'
    if re.search(r"[^\S \t]|[\u200b-\u200f\u2060]", line):
        return "That line has a no-break or invisible space; type it again."
    if "\\" in line:
        return "Write / between folders, or put the text in 'single quotes'."
    if "overwrite" in complaint or "twice" in complaint:
        return "Give each key and section once."
    return 'Write `key = value`, as in dim = 50, tol = 0.001, solver = "em" or momentum = false.'


def _suggest(key: str, kinds: Mapping[str, Kind], elsewhere: Mapping[str, str]) -> str:
    plain = key.lower().strip("_")
    if plain in elsewhere and plain not in kinds:
        return f"It belongs {elsewhere[plain]}."
    abbreviated = [known for known in kinds if len(plain) > 2 and (plain.startswith(known) or plain in known)]
    if guesses := get_close_matches(plain, kinds, n=1, cutoff=0.7) or abbreviated:
        return f"Did you mean `{guesses[0].replace('_', '-')}`?"
    return f"The keys are {', '.join(known.replace('_', '-') for known in kinds)}."
