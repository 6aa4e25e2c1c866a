import json
from dataclasses import dataclass

import pytest
from builders import random_model
from lazymhp_cli.main import run

import lazymhp


@dataclass
class Output:
    stdout: str
    stderr: str

    @property
    def json(self):
        return json.loads(self.stdout)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command line in this process and the test's folder, and checks its exit status."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")

    def invoke(line, status=0):
        found = run(line.split())
        output = Output(*capsys.readouterr())
        assert found == status, output.stderr
        return output

    return invoke


@pytest.fixture(scope="session")
def events():
    """About 2,000 events of 12 entities, e0 to e11, in hours."""
    model = random_model(0, entities=12, dim=3, timescales=1, time_unit="hours")
    return lazymhp.simulate(model, sequences=80, duration=8, seed=0)


@pytest.fixture
def data(tmp_path, events):
    """The test's folder, with train.parquet and test.parquet."""
    for name, side in zip(("train", "test"), lazymhp.split_events(events), strict=True):
        side.save(tmp_path / f"{name}.parquet")
    return tmp_path
