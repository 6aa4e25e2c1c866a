"""The objects of a JSON array or of JSON Lines, one at a time. Numbers stay text, as they were written."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from ...errors import LazyMHPError
from ...system.units import describe_bytes
from ..text import limits
from ..text.decoding import with_plain_line_ends
from ..text.strings import shown
from .rows import Reading

_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
_BETWEEN = re.compile(r"[\s,\x1e]*")
_REMARKS = ("//", "#", "```")
_MONGO_TYPES = {"$oid", "$date", "$numberInt", "$numberLong", "$numberDouble", "$numberDecimal", "$uuid"}
_STRING_OR_BRACKET = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[\[\]{}]', re.DOTALL)
_START = re.compile(rb'(?:\s*+(?://|#|```)[^\r\n]*+)*+\s*(?:\[\s*)?\{\s*["}]|\s*\[\s*(?:\[|\]\s*$)')


def recognises(head: bytes) -> bool:
    return bool(_START.match(head))


def as_text(value: Any) -> str | None:
    """Return a JSON value as the text of a cell, or None for a list or an object."""
    if isinstance(value, str):
        return value
    if isinstance(value, dict) and len(value) == 1 and next(iter(value)) in _MONGO_TYPES:
        return as_text(next(iter(value.values())))
    return "" if value is None else json.dumps(value) if isinstance(value, int | float) else None


def records(
    pieces: Iterable[bytes], reading: Reading, kinds: Any = dict, *, may_be_wrapped: bool = True
) -> Iterator[tuple[int, Any]]:
    """Yield each top-level value of the types `kinds`, after the line that it begins on.

    Other values are bad rows. With `may_be_wrapped`, the values may stand inside one outer array.
    """
    text = _JsonBuffer(pieces, reading)
    in_array = False
    while letter := text.next_letter():
        if may_be_wrapped and letter == "[]"[in_array]:
            in_array = not in_array
            text.move_to(text.at + 1)
            continue
        line = text.line
        try:
            record = text.next_value()
        except json.JSONDecodeError as error:
            # In JSON Lines the next line is a fresh start. Elsewhere nothing after a fault can be trusted.
            end = text.buffer.find("\n", text.at) % (len(text.buffer) + 1)
            if in_array or text.buffer[text.at : end].strip() == "{":
                location = reading.locate(line + text.buffer.count("\n", text.at, error.pos))
                near = shown(text.buffer[error.pos : error.pos + 30])
                raise LazyMHPError(
                    f"{location}: not valid JSON ({error.msg}) at {near}. Correct it."
                ) from None
            reading.reject_line(line, f"{shown(text.buffer[text.at : end])} is not valid JSON. Correct it.")
            text.move_to(end)
            continue
        if isinstance(record, kinds):
            yield line, record
        else:
            kind, form = ("array", "[...]") if kinds is list else ("object", "{...}")
            reading.reject_line(line, f"{shown(record)} is not a JSON {kind}. Write each record as {form}.")
    if in_array:
        raise LazyMHPError(f"{reading.locate(text.line)}: the JSON array never ends. Copy the file again.")


class _JsonBuffer:
    """A window on the file that grows until it holds the next value."""

    def __init__(self, pieces: Iterable[bytes], reading: Reading) -> None:
        self.pieces, self.reading = iter(pieces), reading
        self.buffer, self.at, self.line = "", 0, 1

    def read_more(self) -> bool:
        """Read more text, and return whether there was any.

        It doubles the unread part, so that a large record is not parsed again for every piece.
        """
        unread, more = self.buffer[self.at :], b""
        if len(unread) > limits.LINE_BYTES:
            raise LazyMHPError(
                f"{self.reading.locate(self.line)}: a JSON record is longer than the limit of "
                f"{describe_bytes(limits.LINE_BYTES)}. Write one event or one sequence to each record."
            )
        while len(more) <= min(len(unread), limits.LINE_BYTES - len(unread)):
            if (piece := next(self.pieces, None)) is None:
                break
            more += piece
        if more:
            self.buffer, self.at = unread + with_plain_line_ends(more).decode(), 0
        return bool(more)

    def move_to(self, position: int) -> None:
        self.line += self.buffer.count("\n", self.at, position)
        self.at = position

    def next_letter(self) -> str:
        """Skip separators and comments, and return the next character, or "" at the end."""
        while True:
            self.move_to(_BETWEEN.match(self.buffer, self.at).end())  # type: ignore[union-attr]
            letter = self.buffer[self.at : self.at + 1]
            if letter not in "/#`":
                return letter
            end = self.buffer.find("\n", self.at)
            if end < 0 and self.read_more():
                continue
            if not self.buffer.startswith(_REMARKS, self.at):
                return letter
            self.move_to(end % (len(self.buffer) + 1))

    def next_value(self) -> Any:
        while True:
            try:
                value, end = _DECODER.raw_decode(self.buffer, self.at)
                break
            except RecursionError:
                raise self.too_deep() from None
            except json.JSONDecodeError as error:
                may_be_cut = "Unterminated" in error.msg or self.buffer.find("\n", error.pos) < 0
                if not (may_be_cut and self.read_more()):
                    raise
        if end - self.at > 2 * limits.JSON_DEPTH:
            self.check_depth(end)
        self.move_to(end)
        return value

    def check_depth(self, end: int) -> None:
        if sum(self.buffer.count(bracket, self.at, end) for bracket in "[{") <= limits.JSON_DEPTH:
            return
        depth = 0
        for token in _STRING_OR_BRACKET.finditer(self.buffer, self.at, end):
            depth += (token[0] in ("[", "{")) - (token[0] in ("]", "}"))
            if depth > limits.JSON_DEPTH:
                raise self.too_deep()

    def too_deep(self) -> LazyMHPError:
        return LazyMHPError(
            f"{self.reading.locate(self.line)}: the JSON is nested deeper than the limit of "
            f"{limits.JSON_DEPTH} levels. Write flat records."
        )
