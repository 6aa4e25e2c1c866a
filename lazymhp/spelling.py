"""Names of options and commands in messages, as the caller would type them.

A message calls these functions while it is built, so no finished text is ever rewritten. They must not be
called at import, when the caller is not yet known.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any, Literal, TypeVar

Audience = Literal["shell", "python", "config"]
Result = TypeVar("Result")

_FUNCTIONS = {"preprocess": "read_events", "split": "split_events"}
_NO_VALUE = object()
_audiences: list[Audience] = []  # not a context variable, since helper threads build messages too


@contextmanager
def spelling_for(caller: Audience) -> Iterator[None]:
    """Messages within name the `shell`'s flags, the arguments in `python`, or the keys of a `config`."""
    _audiences.append(caller)
    try:
        yield
    finally:
        _audiences.remove(caller)


def audience() -> Audience:
    """Return whose spelling messages use now.

    The outermost caller decides, since commands call public functions too. A config overrides it.
    """
    callers = _audiences.copy()
    return "config" if "config" in callers else callers[0] if callers else "shell"


def call_for(caller: Audience, task: Callable[..., Result], /, *arguments: Any) -> Result:
    """Run a task in another process, with its messages spelled for the caller's `audience`."""
    with spelling_for(caller):
        return task(*arguments)


def either(shell: str, python: str) -> str:
    """Choose between the shell's wording and Python's, for words that `flag` and `command` cannot give."""
    return python if audience() == "python" else shell


def shell_flag(name: str) -> str:
    return "--" + name.rstrip("_").replace("_", "-")


def flag(name: str, value: Any = _NO_VALUE, *, typed: str | None = None) -> str:
    """The option with this Python name. `typed` is the value as the shell shows it, if not its `str`.

    | call                        | shell         | Python         |
    | flag("max_time")            | --max-time    | `max_time`     |
    | flag("solver", "em")        | --solver em   | solver='em'    |
    | flag("momentum", False)     | --no-momentum | momentum=False |
    | flag("end", ..., typed="T") | --end T       | end=...        |
    """
    if audience() == "python":
        return f"`{name}`" if value is _NO_VALUE else f"{name}={_literal(value)}"
    if typed is None and (value is _NO_VALUE or isinstance(value, bool)):
        text = shell_flag(name if value else f"no_{name}")
    else:
        text = f"{shell_flag(name)} {value if typed is None else typed}"
    return text.removeprefix("--") if audience() == "config" else text


def command(name: str, **options: Any) -> str:
    """`preprocess --end last` or `read_events(end='last')`. An option given as `...` shows no value.

    The name may begin with `lazymhp `, which only the shell shows.
    """
    if audience() != "python":
        flags = (flag(option, _NO_VALUE if value is ... else value) for option, value in options.items())
        return f"`{' '.join([name, *flags])}`"
    name = name.removeprefix("lazymhp ")
    arguments = ", ".join(flag(option, value) for option, value in options.items())
    return f"`{_FUNCTIONS.get(name, name)}{f'({arguments})' if options else ''}`"


def _literal(value: Any) -> str:
    if value is ...:
        return "..."
    if value is None or isinstance(value, Real | list | tuple):
        return str(value).removesuffix(".0")
    return repr(str(value))
