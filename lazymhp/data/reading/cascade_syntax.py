"""Detecting the separators of a file with one cascade a line, from its first lines."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise, takewhile

from ..text.decoding import with_plain_line_ends
from .rows import without_titles

# (inside a pair, between pairs)
_SEPARATORS = [(",", " "), (" ", ","), (":", " "), (",", ";"), (" ", ";")]
_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_TIME = re.compile(rf"{_NUMBER.pattern}|\d{{4}}-\d\d-\d\d(?:T[\d:.+Z-]+)?", re.ASCII)
# Only this many pieces of a line are examined, so that long cascades do not slow detection.
_PIECES_SEEN = 50
_LINES_SEEN = 200  # more would be surer, and slow the trial of each syntax
# Shares of lines, or of steps in time, that show a pattern. Lower ones forgive more bad lines, and take more
# tables for cascades.
_MOST = 0.8
_NEARLY_ALL = 0.9
# What stands before the first pair and is no event. The group is the part to keep.
_ROOT_BEFORE_SPACED_PAIR = r"^\s*[^\s,]+\s+([^\s,]+\s+[^\s,]+\s*(?:,|$))"
_LONE_WORD = r"^\s*[^\s,]+\s+([^\s,])"
_LONE_CELL = r"^[^,]*,(.)"
_PATHS = re.compile(r"[^\t]+\t[^\t]+\t[^\t]+\t\d+\t[^\s:]+:[\d.]+(?: |$)")


@dataclass(frozen=True)
class Syntax:
    """How a line spells its pairs of an entity and a time."""

    inside: str  # separates an entity from its time
    between: str  # separates pairs
    after_name: str = ""  # what ends the sequence's name, if lines begin with one
    root: str = ""  # a pattern for a first word that has no time
    has_paths: bool = False  # DeepHawkes' `id, root, time, size, root/parent/entity:delay ...`

    @property
    def is_flat(self) -> bool:
        """Whether one separator serves inside and between pairs, so that a missing cell shifts the rest."""
        return self.inside == self.between

    def body(self, line: str) -> str:
        """Return the pairs of a line, without the sequence's name and the root."""
        line = line.partition(self.after_name)[2] if self.after_name else line
        return (re.sub(self.root, r"\1", line) if self.root else line).replace("\t", " ")

    def first_pairs(self, line: str) -> list[tuple[str, str]]:
        """Split the start of a line into (name, time) pairs, which are not checked."""
        pieces = [piece.strip() for piece in self.body(line).split(self.between, _PIECES_SEEN)]
        is_cut, pieces = len(pieces) > _PIECES_SEEN, list(filter(None, pieces[:_PIECES_SEEN]))
        if self.is_flat:
            pieces = pieces[: len(pieces) // 2 * 2] if is_cut else pieces
            return list(zip(pieces[::2], [*pieces[1::2], ""], strict=False))
        return [(name, time.strip()) for name, _, time in (one.rpartition(self.inside) for one in pieces)]


def first_lines(head: bytes) -> list[str]:
    """Return the first lines that hold data, without titles and comments."""
    lines = (line.strip() for line in without_titles(with_plain_line_ends(head)).decode().split("\n"))
    return [line for line in lines if line and not re.match(r"[#%](\s|$)|```", line)][:_LINES_SEEN]


def detect_syntax(head: bytes, *, is_certain: bool = False) -> Syntax | None:
    """Return the syntax of the cascades, or None if the lines do not look like cascades.

    With `is_certain` the format is already known, so the best syntax that fits at all is returned.
    """
    lines = first_lines(head)
    if 2 * sum(bool(_PATHS.match(line)) for line in lines) > len(lines):
        return Syntax(":", " ", "\t", has_paths=True)
    found = _paired(lines, is_certain=False) or _flat(lines, is_certain=False)
    if found is None and is_certain:
        return _flat(lines, is_certain=True) or _paired(lines, is_certain=True)
    return found


def has_time_first(head: bytes, syntax: Syntax) -> bool:
    """Whether the names are numbers that rise along each line, while the times are in no order."""
    lines = [syntax.first_pairs(line) for line in first_lines(head)]
    names, times = (_share_in_order([[pair[side] for pair in pairs] for pairs in lines]) for side in (0, 1))
    return sum(len(pairs) - 1 for pairs in lines) >= 20 and names == 1 and 0 < times < _MOST


def _paired(lines: list[str], *, is_certain: bool) -> Syntax | None:
    """Return the best syntax with different separators inside and between pairs, if one fits."""
    # A single tab, where spaces separate the pairs, can only end a name.
    is_named = all(line.count("\t") == 1 for line in lines) and any(" " in line for line in lines)
    candidates = [
        Syntax(inside, between, after_name, "" if after_name else _root(lines, inside, between))
        for after_name in (("\t",) if is_named else ("", "\t"))
        for inside, between in _SEPARATORS
    ]
    best, best_count = None, 0
    for syntax in candidates:
        counts = [_good_and_bad(syntax, line) for line in lines]
        n_good, n_bad = sum(good for good, _ in counts), sum(bad for _, bad in counts)
        n_clean = sum(good > 0 and bad == 0 for good, bad in counts)
        # Lines of one pair each are a table of two columns, for all that can be told.
        has_pairs = any(good > 1 and bad == 0 for good, bad in counts) and n_good > 2 * n_bad
        is_likely = has_pairs and 2 * n_clean >= len(lines) - 1
        if (is_likely or is_certain) and n_good + n_clean > best_count:
            best, best_count = syntax, n_good + n_clean
    return best


def _good_and_bad(syntax: Syntax, line: str) -> tuple[int, int]:
    """Count the line's first pieces that are a name and a time, and those that are not."""
    pairs = syntax.first_pairs(line)
    good = sum(bool(_TIME.fullmatch(time)) and _is_name(name, syntax.inside) for name, time in pairs)
    return good, len(pairs) - good


def _is_name(name: str, inside: str) -> bool:
    """Whether this can be one name. Words with a number among them are more likely two pairs."""
    is_phrase = inside == " " and not re.search(r" [-+.\d]|^[\d.]+ ", name)
    return bool(name) and (inside not in name or is_phrase)


def _root(lines: list[str], inside: str, between: str) -> str:
    """Return a pattern for a first word without a time, if nearly all lines have one, or else "".

    Some published sets begin each line with `root entity time`. No other pair then has three words.
    """
    if (inside, between) == (" ", ","):
        others = (piece for line in lines for piece in line.split(",", _PIECES_SEEN)[1:_PIECES_SEEN])
        pattern = _ROOT_BEFORE_SPACED_PAIR if all(len(piece.split()) <= 2 for piece in others) else ""
    else:
        pattern = _LONE_WORD if (inside, between) == (",", " ") else ""
    return pattern if sum(bool(re.match(pattern, line)) for line in lines) > _NEARLY_ALL * len(lines) else ""


def _flat(lines: list[str], *, is_certain: bool) -> Syntax | None:
    """Return a syntax with one separator throughout, if one fits.

    Unlike the rows of a table, such lines differ in length, and their times are in order.
    """
    for separator, root in ((",", _LONE_CELL), (" ", _LONE_WORD)):
        is_named = separator == "," and all(re.fullmatch("[^,;]+;[^;]*", line) for line in lines)
        syntax = Syntax(separator, separator, ";" * is_named)
        sizes = Counter(sum(map(bool, syntax.body(line).split(separator))) for line in lines)
        if 2 * sum(count for size, count in sizes.items() if size % 2) > len(lines):
            syntax = Syntax(separator, separator, syntax.after_name, root)
        pairs = [syntax.first_pairs(line) for line in lines]
        clean = [one for one in pairs if one and all(_is_plain_pair(*pair) for pair in one)]
        if 2 * len(clean) <= len(lines) or max(map(len, clean)) < 2:
            continue
        is_in_order = _share_in_order([[time for _, time in one] for one in clean]) >= _MOST
        differ = max(sizes.values()) < _MOST * len(lines) and len(clean) >= _MOST * len(lines)
        is_likely = is_in_order and (differ or is_named) and len(set(map(len, clean))) > 1
        if is_certain or (is_likely and not _begins_with_nodes(pairs)):
            return syntax
    return None


def _begins_with_nodes(lines: list[list[tuple[str, str]]]) -> bool:
    """Whether the lines begin with NetInf's `id,name`, which can pass for cascades of one event."""
    listed = [pairs[0][0] for pairs in takewhile(lambda pairs: len(pairs) == 1, lines)]
    used = {name for pairs in lines[len(listed) :] for name, _ in pairs}
    return len(listed) >= 8 or (len(listed) >= 2 and used <= set(listed))


def _is_plain_pair(name: str, time: str) -> bool:
    return bool(_NUMBER.fullmatch(time)) and not re.search("[ ,;]", name)


def _share_in_order(lines: list[list[str]]) -> float:
    """Return the share of steps along the lines that go the commoner way, or 0 unless all are numbers."""
    if not all(_NUMBER.fullmatch(value) for line in lines for value in line):
        return 0
    steps = [after - before for line in lines for before, after in pairwise(map(float, line))]
    return max(sum(step >= 0 for step in steps), sum(step <= 0 for step in steps)) / max(len(steps), 1)
