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


class Site:
    """A folder with a config, whose name must not be taken for a pattern."""

    PUBLISHED = ("model.parquet", "embeddings.tsv")

    def __init__(self, folder, command, events):
        self.folder, self.command, self.events = folder / "site[1]", command, events
        (self.folder / "raw").mkdir(parents=True)
        self.configure()
        self.add_events("a.tsv", range(50))

    def configure(self, top="", train="dim = 3", rest=""):
        (self.folder / "job.toml").write_text(
            f'inputs = ["raw/*.tsv"]\nmodel = "out/model.parquet"\n{top}\n[train]\n{train}\n'
            f'[export]\noutput = "out/embeddings.tsv"\n{rest}\n'
        )

    def add_events(self, name, sequences, rename=str):
        events, names = self.events, self.events.entity_names.to_pylist()
        rows = [
            f"s{sequence}\t{rename(names[events.entity[row]])}\t{events.time[row]}\n"
            for sequence in sequences
            for row in range(*events.offsets[sequence : sequence + 2])
        ]
        (self.folder / "raw" / name).write_text("sequence\tentity\ttime\n" + "".join(rows))

    def run(self, status=0, flags="--quiet"):
        before = len(self.log())
        self.output = self.command(f"run site[1]/job.toml {flags}", status)
        (record,) = self.log()[before:]
        assert record["exit_status"] == status
        return record

    def log(self):
        path = self.folder / "job.log.jsonl"
        return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []

    def published(self):
        return [(self.folder / "out" / name).read_bytes() for name in self.PUBLISHED]


@pytest.fixture
def site(tmp_path, command, events):
    return Site(tmp_path, command, events)
