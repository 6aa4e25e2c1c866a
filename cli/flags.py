"""The flags and arguments that several commands have."""

from collections.abc import Callable, Mapping
from typing import Any

import click

from lazymhp.api.placement import Placement
from lazymhp.options import Option
from lazymhp.spelling import shell_flag
from lazymhp.system.bar import stages_shown

Decorator = Callable[[Any], Any]


def stacked(*decorators: Decorator) -> Decorator:
    """Combine decorators, as if they were written one above another."""

    def decorate(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def flags_for(options: Mapping[str, Option]) -> Decorator:
    """Add a flag for each option. One that is not given is None, so a config or the default applies."""
    return stacked(*(_flag(name, option) for name, option in options.items()))


def _flag(name: str, option: Option) -> Decorator:
    shown, kind = option.shown, option.kind.flag_type
    if shown is None and option.default is not None and kind is not bool:
        shown = f"{option.default:g}" if kind is float else str(option.default)
    text = option.help + (f"  [default: {shown}]" if shown else "")
    if kind is bool:
        names = shell_flag(name) + (f"/--{option.negation}" if option.negation else "")
        return click.option(names, is_flag=True, default=None, help=text)
    reader = click.Choice(kind, case_sensitive=False) if isinstance(kind, tuple) else kind
    return click.option(shell_flag(name), type=reader, metavar=option.metavar, help=text)


def count_option(name: str, text: str, default: int | None = None, least: int = 1) -> Decorator:
    shown = default is not None
    return click.option(
        name, type=click.IntRange(least), default=default, show_default=shown, metavar="N", help=text
    )


def choice_option(name: str, names: list[str], text: str) -> Decorator:
    """Make a flag that takes one of `names`, the first by default."""
    return click.option(name, type=click.Choice(names), default=names[0], show_default=True, help=text)


def output_option(metavar: str, text: str, default: str | None = None) -> Decorator:
    return click.option("-o", "--output", default=default, metavar=metavar, help=text)


def _show_stages_unless(context: click.Context, _: click.Parameter, quiet: bool) -> bool:
    context.with_resource(stages_shown(not quiet))
    return quiet


SIDES = ["both", "influence", "susceptibility"]
model_argument = click.argument("model_path", metavar="MODEL")
events_argument = click.argument("events_path", metavar="EVENTS")
quiet_option = click.option(
    "-q",
    "--quiet",
    is_flag=True,
    callback=_show_stages_unless,
    help="Print only results, warnings and errors.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print the summary as one JSON object.")
seed_option = count_option("--seed", "Seed of the random draws.", 0, least=0)
threads_option = _flag("threads", Placement.described()["threads"])
table_output_option = output_option("FILE", "Where to write the table.  [default: standard output]", "-")
model_output_option = output_option("MODEL", "Where to write the model.  [default: NAME.model.parquet]")
calibrate_option = click.option(
    "--calibrate",
    metavar="EVENTS",
    help="Correct the forecasts by how the model does on these past sequences.",
)
sequence_option = click.option(
    "--sequence",
    multiple=True,
    callback=lambda _, __, names: names or None,
    metavar="NAME",
    help="Only this sequence; may be repeated.  [default: all]",
)
