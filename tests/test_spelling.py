"""Messages name options as their caller would type them."""

import ast
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import lazymhp
from lazymhp import spelling
from lazymhp.spelling import flag, spelling_for

SOURCES = {
    path: ast.parse(path.read_text())
    for path in Path(lazymhp.__file__).parent.rglob("*.py")
    if path.name != "spelling.py"
}


def is_call_of(node, *names):
    return isinstance(node, ast.Call) and getattr(node.func, "id", None) in names


def nodes_outside(node, is_left_out):
    if not is_left_out(node):
        yield node
        for child in ast.iter_child_nodes(node):
            yield from nodes_outside(child, is_left_out)


def test_no_message_holds_a_bare_flag():
    def is_no_message(node):
        """Docstrings, the shell's help for an option, and words that are given in both spellings."""
        is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
        return is_docstring or is_call_of(node, "option", "either")

    bare = [
        f"{path}:{node.lineno}"
        for path, tree in SOURCES.items()
        for node in nodes_outside(tree, is_no_message)
        if isinstance(node, ast.Constant)
        and re.search(r"(?<![\w-])--[a-z]| --$|`(lazymhp )?(preprocess|split)\b", str(node.value))
    ]
    assert not bare, "Name the option with `flag`, or the command with `command`."


def test_nothing_is_spelled_at_import():
    early = [
        f"{path}:{node.lineno}"
        for path, tree in SOURCES.items()
        for bodies in [{id(x) for f in ast.walk(tree) if isinstance(f, ast.FunctionDef) for x in f.body}]
        for node in nodes_outside(tree, lambda node, bodies=bodies: id(node) in bodies)
        if is_call_of(node, "flag", "command", "either")
    ]
    assert not early


@pytest.mark.parametrize(
    ("spell", "shell", "python"),
    [
        (lambda: f"{flag('max_time')} left no time", "--max-time left no time", "`max_time` left no time"),
        (lambda: flag("solver", "em"), "--solver em", "solver='em'"),
        (lambda: flag("dim", 0), "--dim 0", "dim=0"),
        (lambda: flag("from_", 2.5), "--from 2.5", "from_=2.5"),
        (lambda: flag("new_only", True), "--new-only", "new_only=True"),
        (lambda: flag("momentum", False), "--no-momentum", "momentum=False"),
        (lambda: flag("time_col", "a b", typed="'a b'"), "--time-col 'a b'", "time_col='a b'"),
        (lambda: spelling.command("lazymhp split"), "`lazymhp split`", "`split_events`"),
        (
            lambda: spelling.command("preprocess", start=..., end="last"),
            "`preprocess --start --end last`",
            "`read_events(start=..., end='last')`",
        ),
    ],
)
def test_both_spellings_on_any_thread(spell, shell, python):
    with ThreadPoolExecutor(1) as helper:
        for caller, expected in (("shell", shell), ("python", python)):
            with spelling_for(caller), spelling_for("python"):
                assert spell() == helper.submit(spell).result() == expected


def test_the_users_own_text_is_kept(tmp_path):
    (path := tmp_path / "a --top 3.csv").write_text("sequence,entity,time\na,x,1\na,y,it's --end 3\n")
    with pytest.raises(lazymhp.LazyMHPError, match="on_bad_row='skip'") as caught:
        lazymhp.read_events(path)
    assert str(path) in str(caught.value) and "s --end 3" in str(caught.value)


def test_a_config_hears_its_keys_and_its_own_values(command, data):
    (data / "train.toml").write_text('solver = "--fast"')
    assert (
        "train.toml: solver --fast: use one" in command("train train.parquet --config train.toml", 2).stderr
    )
