"""XML as a stream of small trees. No DTD is read, so no entity is expanded and nothing is fetched."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from ...errors import LazyMHPError
from ...system.units import describe_bytes
from ..text import limits
from ..text.raw_files import RawFile
from .rows import Reading

# Bytes parsed between checks of the limit on an element's size.
_PIECE = 1 << 20


@dataclass(slots=True)
class Element:
    tag: str  # without its prefix
    attributes: dict[str, str]
    line: int
    children: list["Element"] = field(default_factory=list)
    text: str = ""

    def all(self, tag: str) -> list["Element"]:
        return [child for child in self.children if child.tag == tag]

    def text_at(self, tag: str, *further: str) -> str:
        """Return the text at a path of tags, following the first child of each, or "" if there is none."""
        found = self.all(tag)
        return "" if not found else found[0].text_at(*further) if further else found[0].text.strip()


def elements(file: RawFile, reading: Reading, tag: str) -> Iterator[Element]:
    """Yield each outermost element with this tag, once it has ended."""
    builder = _Builder(tag, reading)
    waiting, has_begun = 0, False
    try:
        for text in reading.text(file):
            text = text if has_begun else text.lstrip()
            has_begun |= bool(text)
            for first in range(0, len(text), _PIECE):
                builder.parser.Parse(piece := text[first : first + _PIECE], False)
                waiting = 0 if builder.whole else waiting + len(piece)
                if waiting > limits.LINE_BYTES:
                    limit = describe_bytes(limits.LINE_BYTES)
                    builder.refuse(f"no <{tag}> ends within the limit of {limit}. Export the events as CSV.")
                yield from builder.whole
                builder.whole.clear()
        builder.parser.Parse(b"", True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        builder.refuse(f"not valid XML ({cause}). Correct it, or copy the file again.")
    yield from builder.whole


class _Builder:
    """An XML parser that builds a tree for each element with the tag, and appends it to `whole`."""

    def __init__(self, tag: str, reading: Reading) -> None:
        self.tag, self.reading, self.depth = tag, reading, 0
        self.open: list[Element] = []
        self.whole: list[Element] = []
        self.parser = parser = expat.ParserCreate("utf-8")
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self.start, self.end
        parser.CharacterDataHandler = self.add_text
        refusal = "it has a DOCTYPE, which is never read. Remove that."
        parser.StartDoctypeDeclHandler = lambda *_: self.refuse(refusal)

    def refuse(self, cause: str) -> None:
        raise LazyMHPError(f"{self.reading.locate(self.parser.CurrentLineNumber)}: {cause}") from None

    def start(self, name: str, attributes: dict[str, str]) -> None:
        self.depth += 1
        if self.depth > limits.JSON_DEPTH:
            self.refuse(
                f"the XML is nested deeper than the limit of {limits.JSON_DEPTH} levels. Check the file."
            )
        if (tag := name.rpartition(":")[2]) == self.tag or self.open:
            self.open.append(Element(tag, attributes, self.parser.CurrentLineNumber))

    def end(self, _: str) -> None:
        self.depth -= 1
        if self.open:
            element = self.open.pop()
            (self.open[-1].children if self.open else self.whole).append(element)

    def add_text(self, text: str) -> None:
        if self.open and not self.open[-1].children:
            self.open[-1].text += text
