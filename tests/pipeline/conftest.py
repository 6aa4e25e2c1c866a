import json

import pytest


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
