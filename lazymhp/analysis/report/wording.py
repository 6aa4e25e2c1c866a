"""Numbers and names as the report shows them."""

import math
import re
from typing import Any, NamedTuple, Self

from ...errors import SettingError
from ...spelling import flag
from ...system.units import plural_of, three_digits

LONGEST_NAME = 200


class Noun(NamedTuple):
    one: str
    many: str

    @classmethod
    def parse(cls, word: Any, option: str) -> Self:
        forms = [form.strip() for form in word.split("/")] if isinstance(word, str) else []
        if not 1 <= len(forms) <= 2 or not all(forms):
            raise SettingError(
                f"{flag(option, word, typed=repr(word))}: give a word such as state, or one with its "
                "plural, as in index/indices."
            )
        return cls(forms[0], forms[1] if forms[1:] else plural_of(forms[0]))

    def count_of(self, count: int) -> str:
        return f"{count:,} {self.one if count == 1 else self.many}"


def figure(value: float, digits: int = 3) -> str:
    return three_digits(value, digits).replace("-", "−")


def odds(gain: float) -> str:
    """A gain in nats, as a factor in likelihood."""
    factor = math.exp(min(gain, 700))
    return f"{percent(factor - 1)} more likely" if factor < 2 else f"{figure(factor, 2)} times more likely"


def percent(share: float) -> str:
    """Format a share as a percentage, without rounding up to 100%."""
    if 0.995 <= share < 1 - 1e-12:
        return f"{min(100 * share, 99.9):.1f}%"
    return f"{100 * share:.0f}%" if share >= 0.0995 else f"{figure(100 * share, 2)}%"


def shown(name: str, longest: int = LONGEST_NAME) -> str:
    return name if len(name) <= longest else name[: longest - 1] + "…"


def in_our_words(entity: Noun, sequence: Noun, text: str) -> str:
    """Replace "entity" and "sequence" in a text by the user's nouns for them."""
    forms = {"entity": entity.one, "sequence": sequence.one, "sequences": sequence.many}
    return re.sub(r"\w+", lambda word: forms.get(word[0], word[0]), text)
