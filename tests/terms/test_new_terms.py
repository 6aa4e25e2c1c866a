"""The roles are a real interface: a new term takes three files, and few files name a particular one."""

import ast
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import lazymhp
from lazymhp.terms import TERM_NAMES

PACKAGE = Path(lazymhp.__file__).parent

MULTIPLIER = """
from dataclasses import dataclass
import numpy as np
from .roles.source_multiplier import ClassRule, SourceMultiplier

@dataclass(frozen=True, eq=False)
class Extra(SourceMultiplier):
    name, meaning = "extra", "events in odd hours trigger more"

    @classmethod
    def initial(cls, data, entities, timescales):
        return cls(np.ones((2, timescales)))

    def classes_of(self, events):
        return (events.time % 2 >= 1).astype(np.int32)

    def class_rule(self):
        return ClassRule("time", np.array([1.0]), 2.0)
"""
BACKGROUND = """
from dataclasses import dataclass, replace
import numpy as np
from .calendar import calendar_tables
from .roles.background import MODES, Background

@dataclass(frozen=True, eq=False)
class Extra(Background):
    name, meaning, axis, learned = "extra", "late half hours are busier", "calendar", ("cycle", "mix")
    cycle: np.ndarray
    mix: np.ndarray

    @property
    def tables(self):
        cycle = np.tile(np.reshape(self.cycle, (2, 1)), MODES)
        return calendar_tables(np.empty(0), np.zeros(1), 0.5, np.ones((1, MODES)), cycle)

    @classmethod
    def initial(cls, data, entities, timescales):
        return cls(np.ones(2), np.full((entities, MODES), 1 / MODES, np.float32))

    def m_step(self, inputs):
        sums = inputs.statistics
        cycle = self.cycle * sums.step_events.sum(axis=1) / sums.step_exposure.sum(axis=1)
        return replace(self, cycle=cycle / cycle.mean())
"""
TRIAL = """
import json, sys
from dataclasses import replace
import numpy as np
import lazymhp
from lazymhp.analysis.prediction.random_model import community_model

if __name__ == "__main__":
    field, options = sys.argv[1], {"dim": 4, "terms": sys.argv[2], "epochs": 60, "tol": 0}
    events = lazymhp.simulate(community_model(12, 0), sequences=300)
    events = replace(events, mark=np.random.default_rng(0).integers(2, size=events.n_events) * 1.0)
    start = lazymhp.train(events, **options)
    planted = np.array([0.3, 1.2]).reshape(getattr(start.terms.extra, field).shape)
    truth = replace(start, terms=replace(start.terms, extra=replace(start.terms.extra, **{field: planted})))
    lazymhp.simulate(truth, sequences=2000, max_events=300).save("events.parquet")
    lazymhp.train("events.parquet", **options, workers=2).save("model.parquet")
    spread, local = lazymhp.Model.load("model.parquet"), lazymhp.train("events.parquet", **options)
    scores = [lazymhp.evaluate(one, "events.parquet").log_likelihood_per_event for one in (spread, local)]
    chosen = list(lazymhp.train("events.parquet", dim=4, terms="auto").terms)
    print(json.dumps([np.ravel(getattr(spread.terms.extra, field)).tolist(), scores, chosen]))
"""


def insert_after(path, anchor, text):
    before, found, after = path.read_text().partition(anchor)
    assert found
    path.write_text(before + found + text + after)


@pytest.mark.parametrize(
    ("source", "field", "terms"),
    [(MULTIPLIER, "multipliers", "place,marks,extra"), (BACKGROUND, "cycle", "sizes,extra")],
    ids=["a third multiplier", "a background"],
)
def test_a_new_term_is_fitted_scored_and_simulated_also_on_workers(source, field, terms, tmp_path):
    folder = shutil.copytree(PACKAGE, tmp_path / "lazymhp") / "terms"
    (folder / "extra.py").write_text(source)
    insert_after(folder / "combination.py", "import Clock\n", "from .extra import Extra\n")
    insert_after(folder / "combination.py", "Pairs | None = None\n", "    extra: Extra | None = None\n")
    insert_after(folder / "__init__.py", "TERM_NAMES = (", '"extra", ')
    (tmp_path / "trial.py").write_text(TRIAL)
    line = [sys.executable, "trial.py", field, terms]
    ended = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert ended.returncode == 0, ended.stderr
    (even, odd), (on_workers, here), chosen = json.loads(ended.stdout)
    assert "extra" in chosen
    assert odd / even == pytest.approx(4, rel=0.15) and np.isclose(on_workers, here, atol=1e-3)


def names_a_term(node):
    """As a module, as a field of `Terms`, or as a string."""
    if isinstance(node, ast.ImportFrom):
        return any((node.module or "").endswith(f"terms.{name}") for name in TERM_NAMES)
    if isinstance(node, ast.Attribute):
        return node.attr in TERM_NAMES and ast.unparse(node.value).endswith(("terms", "given"))
    return isinstance(node, ast.Constant) and node.value in TERM_NAMES


def test_at_most_five_files_outside_the_terms_name_one():
    files = [*PACKAGE.rglob("*.py"), *(Path(__file__).parents[2] / "cli").rglob("*.py")]
    naming = [
        path.name
        for path in files
        if PACKAGE / "terms" not in path.parents
        and any(map(names_a_term, ast.walk(ast.parse(path.read_text()))))
    ]
    assert "settings.py" in naming and len(naming) <= 5, naming
