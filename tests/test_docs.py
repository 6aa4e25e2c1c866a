import re
import runpy
from pathlib import Path

import click
import pytest
from lazymhp_cli.main import COMMANDS, lazymhp

ROOT = Path(__file__).resolve().parents[1]
PAGES = sorted(
    page
    for where in ("*.md", "docs/*.md", "benchmarks/**/*.md", "lazymhp/**/*.md")
    for page in ROOT.glob(where)
)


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
