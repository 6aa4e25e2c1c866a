"""Whether the marks of the inputs are numbers or names. Only all of their cells together can tell."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...columns.numbering import Numbering
from ...errors import warn
from ...files.mark_column import mark_values
from ..reading.rows import Reading, Rows
from ..text.strings import has_letter, lengths, matches, pick, shown
from ..times.numerals import NUMBER, decimal_votes, formatted_numbers, plain_numbers, scatter

# Among numbers, these stand for no mark. Among names they are names, as `NA` is for an entity.
_MISSING = r"(?i:|na|<na>|#?n/a|[+-]?nan|null|none|\\N|[-.?])"
_STRAY_SHARE = 0.1  # up to this share of words among numbers, the words are mistakes


@dataclass
class MarkFormat:
    """Whether one file writes its numeric marks with a decimal comma. None while that is unknown."""

    decimal_comma: bool | None = None
    ambiguous_number: str = ""  # such as 1,234, while nothing shows whether that is over a thousand

    def observe(self, numbers: pa.Array) -> None:
        if self.decimal_comma is not None or not (has_letter(numbers, ".") or has_letter(numbers, ",")):
            return
        points, commas = decimal_votes(numbers)
        if points or commas:
            self.decimal_comma = commas > points
        elif "," not in self.ambiguous_number:
            is_open = matches(numbers, ".*,.*" if has_letter(numbers, ",") else r".*\..*")
            self.ambiguous_number = numbers[int(np.argmax(is_open))].as_py()

    def resolve(self, conventions: set[bool], reading: Reading) -> None:
        """Decide an ambiguous separator. `conventions` say whether other columns have a decimal comma."""
        if self.decimal_comma is not None or not self.ambiguous_number:
            return
        if len(conventions) == 1:
            (self.decimal_comma,) = conventions
            return
        has_comma = "," in self.ambiguous_number
        self.decimal_comma = has_comma and reading.favours_decimal_comma
        if has_comma or reading.favours_decimal_comma:
            meaning = "thousands" if has_comma and not self.decimal_comma else "decimals"
            warn(
                f"{reading.label}: the {'comma' if has_comma else 'point'} in the mark "
                f"{shown(self.ambiguous_number)} is taken to separate {meaning}. "
                "If it does not, write the marks as in 1234.5."
            )


class MarkTypeDetector:
    """Counts numbers and words among all marks. After `resolve`, `names` is None if marks are numbers."""

    def __init__(self, *, by_content: bool) -> None:
        self.by_content = by_content  # else by type, as in an event table: any text is a name
        self.n_numbers = self.n_words = 0
        self.first_word = ""  # with its place
        self.names: Numbering | None = None

    def observe(self, rows: Rows, mark_format: MarkFormat, reading: Reading) -> None:
        column = rows["mark"]
        if column.type != pa.string():
            self.n_numbers += len(column) - column.null_count
        elif reading.options.mark_col is None:
            self.names = Numbering()
        else:
            text = pc.utf8_trim_whitespace(column)
            is_number = lengths(text) > 0
            plain = plain_numbers(pick(text, is_number))
            if plain is None or not np.isfinite(plain.values).all():
                is_number = matches(text, NUMBER)
                words = np.flatnonzero(~is_number & ~_is_missing(text))
                if len(words) and not self.n_words:
                    row = int(words[0])
                    where = reading.locate(rows["line"][row].as_py())
                    self.first_word = f"{where}: the mark {shown(text[row])}"
                self.n_words += len(words)
            self.n_numbers += int(is_number.sum())
            if is_number.any():
                mark_format.observe(pick(text, is_number))

    def resolve(self) -> None:
        n_given = self.n_numbers + self.n_words
        if self.n_words > _STRAY_SHARE * n_given:
            self.names = Numbering()
            if self.n_numbers >= self.n_words:
                warn(
                    f"{self.first_word} is not a number, so all marks are taken as names, though "
                    f"{self.n_numbers / n_given:.0%} are numbers. For numbers, correct or empty the rest."
                )


def mark_numbers(column: pa.Array, mark_format: MarkFormat) -> np.ndarray:
    """Parse marks, giving NaN where one is missing, and infinity where it is not a finite number."""
    if column.type != pa.string():
        return mark_values(column, None) + 0.0  # -0.0 is 0.0
    text = pc.utf8_trim_whitespace(column)
    given = lengths(text) > 0
    text = pick(text, given)
    found = None if mark_format.decimal_comma else plain_numbers(text)
    found = found or formatted_numbers(text, decimal_comma=bool(mark_format.decimal_comma))
    values = found.values + 0.0
    is_nan = np.isnan(values)
    values[is_nan] = np.where(_is_missing(pick(text, is_nan)), np.nan, np.inf)
    return scatter(values, given, np.nan)


def _is_missing(text: pa.Array) -> np.ndarray:
    return (lengths(text) == 0) | matches(text, _MISSING)
