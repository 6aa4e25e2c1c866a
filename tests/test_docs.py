import inspect
import re
import runpy
from pathlib import Path
from typing import TypedDict, Unpack

import click
import pytest
from lazymhp_cli.main import COMMANDS, lazymhp

ROOT = Path(__file__).resolve().parents[1]
PAGES = sorted(
    page
    for where in ("*.md", "docs/*.md", "benchmarks/**/*.md", "lazymhp/**/*.md")
    for page in ROOT.glob(where)
)
REFERENCE = runpy.run_path(str(ROOT / "docs/generate_reference.py"))
FUNCTIONS = REFERENCE["public_functions"]()


def command_named(name):
    return lazymhp.get_command(click.Context(lazymhp), name)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_the_command_reference_is_current():
    generator = runpy.run_path(str(ROOT / "docs/generate_commands.py"))
    # Releases of Click wrap lines differently.
    assert generator["PAGE"].read_text().split() == generator["page"]().split(), (
        "run docs/generate_commands.py"
    )


def test_the_python_reference_is_current():
    assert REFERENCE["PAGE"].read_text() == REFERENCE["page"](), "run docs/generate_reference.py"


def undocumented(function):
    """The arguments that the docstring does not describe, and "Returns" if it omits the result."""
    sections = REFERENCE["sections"](function)
    described = REFERENCE["described_names"](sections)
    missing = [name for name in REFERENCE["arguments"](function) if name not in described]
    has_result = inspect.signature(function).return_annotation not in (None, "None")
    return [*missing, "Returns"] if has_result and not sections.get("Returns") else missing


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_docstring_describes_each_argument_and_the_result(name):
    assert REFERENCE["sections"](FUNCTIONS[name])[""], "it has no summary"
    assert undocumented(FUNCTIONS[name]) == []


class Options(TypedDict, total=False):
    dim: int
    seed: int
    tol: float


def test_the_check_of_docstrings_sees_typed_options_and_replaced_signatures():
    def fit(events, **options: "Unpack[Options]") -> int:
        """Fit, within tol.

        Parameters
        ----------
        events : Events
            The data, and not the tol.
        dim, seed : int
            Two options.
        """

    assert undocumented(fit) == ["tol", "Returns"]
    fit.__signature__ = inspect.signature(lambda events, *, epochs=None: None).replace(return_annotation=None)
    assert undocumented(fit) == ["epochs"]


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_an_example_and_every_flag_has_help(name):
    command = command_named(name)
    assert f"lazymhp {name}" in command.help.partition("Example")[2]
    assert all(option.help for option in command.params if isinstance(option, click.Option))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere_and_examples_use_real_flags(page):
    text = page.read_text()
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), (target, anchor)
    for name, rest in re.findall(rf"lazymhp ({'|'.join(COMMANDS)}) ([^|`\n#]*)", text):
        known = {
            flag for option in command_named(name).params for flag in option.opts + option.secondary_opts
        }
        assert set(re.findall(r"--[a-z-]+", rest)) <= known | {"--help"}, (name, rest)
