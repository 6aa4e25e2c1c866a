"""Messages are written with the shell's flags. This respells them for a caller in Python."""

import re

_SWITCHES = {
    *("by_entity", "drop_absent", "drop_duplicates", "early_stop", "forecast", "given_first"),
    *("goodness_of_fit", "new_only", "next", "normalize", "ranking"),
}
_FUNCTIONS = {"preprocess": "read_events", "split": "split_events"}
_COMMAND = r"`(?:lazymhp )?(?P<command>preprocess|split|train|tune|influence|simulate)(?P<rest>(?: [^`]*)?)`"
# What follows a flag is its value, unless it is the next word of the sentence.
_PROSE = (
    "a an and another applies apply between contradicts divides drops ends for from gives has if in is "
    "leaves name need needs on or ranks run sets starts tests that the to uses widens with would alone "
    "cannot flags"
)
_VALUE = rf"""'[^']*'|"[^"]*"|(?!--|(?:{_PROSE.replace(" ", "|")})\b(?![-+_.]\w))[^\s`(]*?[^\s`(.,:;)]"""
_FLAG = rf"--(?P<name>[a-z][a-z-]*)(?: (?P<value>{_VALUE})(?=[.,:;)]*(?:[\s`]|$)))?"
_QUOTED = r"'[^'\n]*'(?!\w)"  # the user's own text
_PART = rf"(?<![^\s(])(?:{_QUOTED}|{_COMMAND}|(?P<tick>`?){_FLAG})"


def in_python(message: str) -> str:
    """`--time-col when` becomes `time_col='when'`, and `preprocess --end last` a call of `read_events`."""
    return re.sub(_PART, _respelled, message)


def _respelled(found: re.Match[str]) -> str:
    if command := found["command"]:
        arguments = ["model"] * ("MODEL" in found["rest"])
        arguments += [_argument(flag, "{}=...") for flag in re.finditer(_FLAG, found["rest"])]
        if command == "preprocess" and not arguments and found[0].startswith("`lazymhp"):
            return "`read_events` and `save` (in a shell, `lazymhp preprocess`)"
        call = f"({', '.join(arguments)})" if arguments else ""
        return f"`{_FUNCTIONS.get(command, command)}{call}`"
    if not found["name"]:
        return found[0]
    return found["tick"] + _argument(found, "{}" if found["tick"] else "`{}`")


def _argument(flag: re.Match[str], bare: str) -> str:
    name, value = flag["name"].replace("-", "_"), flag["value"]
    if name.startswith("no_") or name in _SWITCHES:
        return f"{name.removeprefix('no_')}={name in _SWITCHES}" + (f" {value}" if value else "")
    name += "_" * (name == "from")
    if value is None:
        return bare.format(name)
    is_literal = re.fullmatch(r"""[-+]?[\d.]+(e[-+]?\d+)?|nan|-?inf|True|False|None|['"[].*""", value)
    return f"{name}={'...' if value in ('C', 'T', 'M') else value if is_literal else repr(value)}"
