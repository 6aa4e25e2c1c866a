"""Options as fields of a dataclass. A field gives its flag, TOML key, Python argument, check and help."""

import math
import operator
import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from datetime import date
from numbers import Real
from typing import Any, NamedTuple, NoReturn, Self

from .errors import SettingError
from .spelling import flag


class Kind(NamedTuple):
    """What a TOML key may hold, and what the command line reads for it."""

    description: str
    accepts: Callable[[Any], bool]
    flag_type: type | tuple[str, ...] = str


def _is_number(value: Any) -> bool:
    return type(value) is float or (type(value) is int and abs(value) < 2**64)


def _is_path(value: Any) -> bool:
    return isinstance(value, str) and bool(value.strip()) and not re.search(r"[\x00-\x1f]", value)


def _one_or_more(accepts: Callable[[Any], bool]) -> Callable[[Any], bool]:
    return lambda value: (
        bool(value) and all(map(accepts, value)) if isinstance(value, list) else accepts(value)
    )


WHOLE = Kind("a whole number, without quotes", lambda value: type(value) is int, int)
NUMBER = Kind("a number, without quotes", _is_number, float)
SWITCH = Kind("true or false, without quotes", lambda value: isinstance(value, bool), bool)
TEXT = Kind("text in quotes", lambda value: isinstance(value, str))
NUMBER_OR_TEXT = Kind("a number, or text in quotes", lambda value: _is_number(value) or TEXT.accepts(value))
TIME = Kind("a number, a date, or text in quotes", lambda x: NUMBER_OR_TEXT.accepts(x) or isinstance(x, date))
NUMBERS = Kind("a number or a list of numbers", lambda x: TEXT.accepts(x) or _one_or_more(_is_number)(x))
NAMES = Kind("a name or a list of names, in quotes", lambda x: x == [] or _one_or_more(TEXT.accepts)(x))
PATH = Kind("a path in quotes, with / between folders", _is_path)
PATHS = Kind("a path or a list of paths, in quotes", _one_or_more(_is_path))
SECTION = Kind("a [section] of keys", lambda value: isinstance(value, dict))
SECTIONS = Kind("a [section] of keys, or several as [[section]]", _one_or_more(SECTION.accepts))


def choice(names: Collection[str]) -> Kind:
    """Return the kind of an option whose value is one of these names."""
    return TEXT._replace(flag_type=tuple(names))


class Given(NamedTuple):
    """An option's name and the value given for it. Each check returns the value normalised, or raises."""

    name: str
    value: Any

    def refuse(self, fix: str) -> NoReturn:
        raise SettingError(f"{flag(self.name, self.value, typed=repr(self.value))}: {fix}")

    def whole(self, least: int = 1, most: float = math.inf) -> int:
        with suppress(TypeError):
            if not isinstance(self.value, bool) and least <= (value := operator.index(self.value)) <= most:
                return value
        allowed = f"of {least} or more" if most == math.inf else f"from {least} to {most:,}"
        self.refuse(f"give a whole number {allowed}.")

    def number(self, most: float = math.inf, *, above_zero: bool = False) -> float:
        with suppress(OverflowError):
            is_number = isinstance(self.value, Real) and not isinstance(self.value, bool)
            value = float(self.value) if is_number else math.nan
            if math.isfinite(value) and (value > 0 if above_zero else value >= 0) and value <= most:
                return value
        allowed = "of 0 or more" if most == math.inf else f"from 0 to {most:,.0f}"
        self.refuse(f"give a finite number {'above 0' if above_zero else allowed}.")

    def switch(self) -> bool:
        return self.value if isinstance(self.value, bool) else self.refuse("give true or false.")


class Option(NamedTuple):
    """The declaration of one option: its default, its kind of value, its help text and its check."""

    default: Any
    kind: Kind
    metavar: str | None
    help: str
    check: Callable[[Given], Any] | None = None
    shown: str | None = None  # the default in words, if not its value; "" shows none
    negation: str | None = None  # the flag that turns a switch off


def option(*parts: Any, **more: Any) -> Any:
    """A field of `Options`, from the parts of an `Option`."""
    described = Option(*parts, **more)
    return field(default=described.default, metadata={"option": described})


@dataclass(frozen=True)
class Options:
    """The base of the option dataclasses. It checks each field; a subclass adds checks that span fields."""

    def __post_init__(self) -> None:
        for name, described in self.described().items():
            value = getattr(self, name)
            if described.check and (value is not None or described.default is not None):
                object.__setattr__(self, name, described.check(Given(name, value)))

    @classmethod
    def described(cls) -> dict[str, Option]:
        """Return each field's declaration, by name."""
        return {one.name: one.metadata["option"] for one in fields(cls)}

    @classmethod
    def kinds(cls) -> dict[str, Kind]:
        return {name: described.kind for name, described in cls.described().items()}

    @classmethod
    def among(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        """Pick this class's options out of `given`. None means the default, and is left out."""
        return {name: given[name] for name in cls.described() if given.get(name) is not None}

    @classmethod
    def chosen_in(cls, given: Mapping[str, Any]) -> Self:
        """Build the options from those of `given` that belong to this class."""
        return cls(**cls.among(given))
