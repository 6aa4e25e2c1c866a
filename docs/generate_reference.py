"""Writes docs/reference.md from the public signatures and docstrings: `python docs/generate_reference.py`."""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Callable
from functools import cached_property
from inspect import Parameter
from pathlib import Path
from types import SimpleNamespace
from typing import Any, Unpack, get_args, get_origin, get_type_hints

import lazymhp

PAGE = Path(__file__).with_name("reference.md")
INTRODUCTION = """\
# Python reference

<!-- Written by docs/generate_reference.py. Change a docstring, then run that. -->

This page lists every public name of `lazymhp`. [Python](python.md) shows how they work together.
"""
SECTIONS_OF_NAMES = ("Parameters", "Other Parameters", "Attributes")
SECTIONS_OF_ENTRIES = (*SECTIONS_OF_NAMES, "Returns", "Yields", "Raises", "Warns", "See Also")
WIDTH = 100


def public_objects() -> dict[str, Any]:
    """The functions of `lazymhp.__all__` and then its classes, by name."""
    objects = {name: getattr(lazymhp, name) for name in sorted(lazymhp.__all__)}
    functions = {name: one for name, one in objects.items() if inspect.isroutine(one)}
    return functions | {name: one for name, one in objects.items() if inspect.isclass(one)}


def public_members(owner: type) -> dict[str, Any]:
    """The methods and properties that a class defines, by their dotted names."""
    members = {name: getattr(owner, name) for name in vars(owner) if not name.startswith("_")}
    return {
        f"{owner.__name__}.{name}": member
        for name, member in members.items()
        if inspect.isroutine(member) or is_property(member)
    }


def public_functions() -> dict[str, Callable[..., Any]]:
    """Every public function and method, by name."""
    found: dict[str, Any] = {}
    for name, one in public_objects().items():
        found |= public_members(one) if inspect.isclass(one) else {name: one}
    return {name: one for name, one in found.items() if not is_property(one)}


def is_property(member: Any) -> bool:
    return isinstance(member, property | cached_property)


def arguments(function: Callable[..., Any]) -> dict[str, Parameter]:
    """What a caller can pass, with `**options: Unpack[Options]` replaced by the keys of `Options`."""
    found = {}
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is Parameter.VAR_KEYWORD and (keys := unpacked_keys(function, parameter)):
            found |= {key: Parameter(key, Parameter.KEYWORD_ONLY, default=...) for key in keys}
        elif name != "self":
            found[name] = parameter.replace(annotation=Parameter.empty)
    return found


def unpacked_keys(function: Callable[..., Any], parameter: Parameter) -> list[str]:
    # Only this annotation is resolved, since the others may name types that are imported for mypy alone.
    holder = SimpleNamespace(__annotations__={"options": parameter.annotation})
    hint = get_type_hints(holder, inspect.unwrap(function).__globals__)["options"]
    return list(get_args(hint)[0].__annotations__) if get_origin(hint) is Unpack else []


def sections(documented: Any) -> dict[str, str]:
    """The text of a NumPy-style docstring under each heading. The summary is under the empty heading."""
    summary, *rest = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(documented) or "", flags=re.MULTILINE)
    parts = zip(["", *rest[::2]], [summary, *rest[1::2]], strict=True)
    return {heading: text.strip("\n") for heading, text in parts}


def entries(section: str) -> list[tuple[str, str]]:
    """Each unindented line of a section, with the indented description below it."""
    found = re.findall(r"^(\S.*)((?:\n(?: .*)?$)*)", section, re.MULTILINE)
    return [(head, textwrap.dedent(description).strip()) for head, description in found]


def described_names(parts: dict[str, str]) -> set[str]:
    """The arguments or fields that have a description. One entry may name several, as in `start, end`."""
    return {
        name
        for heading in SECTIONS_OF_NAMES
        for head, description in entries(parts.get(heading, ""))
        for name in re.findall(r"\w+", head.partition(":")[0])
        if description
    }


def entry_as_markdown(heading: str, head: str, description: str) -> str:
    if heading in SECTIONS_OF_NAMES:
        names, _, kind = (part.strip() for part in head.partition(":"))
        head = ", ".join(f"`{name.strip()}`" for name in names.split(",")) + (f" ({kind})" if kind else "")
    return "- " + textwrap.indent(f"{head}: {description}" if description else head, "  ").lstrip()


def docstring_as_markdown(documented: Any) -> list[str]:
    blocks = []
    for heading, text in sections(documented).items():
        if heading:
            blocks.append(f"**{heading}**")
        if heading in SECTIONS_OF_ENTRIES:
            blocks.append("\n".join(entry_as_markdown(heading, *entry) for entry in entries(text)))
        elif text:
            blocks.append(re.sub(r"^>>> .*(?:\n.+)*", "```\n\\g<0>\n```", text, flags=re.MULTILINE))
    return blocks


def call_as_markdown(name: str, function: Callable[..., Any]) -> str:
    call = name + str(inspect.Signature(list(arguments(function).values()))).replace("=Ellipsis", "=...")
    return f"```\n{textwrap.fill(call, WIDTH, subsequent_indent='    ', break_on_hyphens=False)}\n```"


def class_as_markdown(owner: type) -> list[str]:
    blocks = docstring_as_markdown(owner)
    if dataclasses.is_dataclass(owner):
        described = described_names(sections(owner))
        names = [field.name for field in dataclasses.fields(owner) if not field.name.startswith("_")]
        if others := [f"`{name}`" for name in names if name not in described]:
            blocks += ["**Other fields**" if described else "**Fields**", ", ".join(others)]
    for name, member in public_members(owner).items():
        blocks.append(f"### {name}")
        blocks.append("A property." if is_property(member) else call_as_markdown(name, member))
        blocks += docstring_as_markdown(member)
    return blocks


def page() -> str:
    objects = public_objects()
    blocks = [INTRODUCTION.rstrip(), ", ".join(f"[`{name}`](#{name.lower()})" for name in objects)]
    for name, one in objects.items():
        blocks.append(f"## {name}")
        if inspect.isclass(one):
            blocks += class_as_markdown(one)
        else:
            blocks += [call_as_markdown(f"lazymhp.{name}", one), *docstring_as_markdown(one)]
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page())
