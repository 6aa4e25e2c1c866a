import json

import dense
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from builders import make_events, random_model
from lazymhp_cli.main import run

from lazymhp.files.parquet import describe


@pytest.fixture
def info(tmp_path, capsys):
    def both_forms(thing):
        if thing is not None:
            thing.save(tmp_path / "file")
        outputs = []
        for flags in ([], ["--json"]):
            assert run(["info", str(tmp_path / "file"), *flags]) == 0
            outputs.append(capsys.readouterr().out)
        return outputs[0], json.loads(outputs[1])

    return both_forms


def test_events(info):
    sequences = [[("a", 1), ("b", 3), ("a", 3)], [], [("c", 3)], [("a", 4), ("b", 5), ("c", 6), ("d", 60)]]
    text, facts = info(make_events(sequences, start=2, end=99, time_unit="seconds", dates=True))
    counts = {"events": 8, "sequences": 4, "entities": 4, "history_events": 1, "empty_sequences": 1}
    shares = {"sparsity": 7 / 16, "max_sparsity": 1, "repeat_share": 1 / 8, "tied_share": 1 / 8}
    assert facts.items() >= (counts | shares | {"first_time": 1, "last_time": 60}).items()
    assert "1970-01-01 00:00:01Z to 1970-01-01 00:01:00Z" in text


@pytest.mark.parametrize(
    ("marks", "kind"),
    [({}, None), ({"mark": [2.5]}, "numbers"), ({"mark": [0], "mark_names": ["a"]}, "names")],
)
def test_marks(info, marks, kind):
    text, facts = info(make_events([[("a", 1)]], **marks))
    assert list(facts.items())[-1] == ("marks", kind)
    assert text.split()[-1] == (kind or "none")


def test_a_table_of_only_empty_sequences(info):
    _, facts = info(make_events([[], []]))
    assert (facts["events"], facts["sequences"], facts["first_time"]) == (0, 2, None)


def test_a_model_shows_how_it_was_trained(info):
    metadata = {
        "version": "9.9",
        "settings": {"solver": "em"},
        "data": {"fingerprint": "abc123", "events": 1200, "window": [0, 5]},
        "epochs": 2,
        "converged": False,
        "history": {"log_likelihood_per_event": [-7.0, -6.5]},
    }
    model = random_model(0, metadata=metadata, time_unit="hours", decays=np.array([2.0, 0.5]))
    text, facts = info(model)
    radius = np.abs(np.linalg.eigvals(dense.adjacency(model).sum(axis=0))).max()
    assert facts["spectral_radius"] == pytest.approx(radius)
    assert facts.items() >= (metadata | {"entities": 6, "dim": 5, "decays": [2, 0.5]}).items()
    for words in ("9.9", "solver=em", "abc123", "1,200 events", "not converged", "2: -6.500", "30 minutes"):
        assert words in text


def test_odd_metadata_is_passed_over(info):
    text, _ = info(random_model(0, metadata={"data": 3, "settings": "x", "epochs": [], "history": {"a": 1}}))
    assert text.splitlines()[-1].startswith("spectral radius")


def test_a_checkpoint(info, tmp_path):
    pq.write_table(pa.table({"a": [1]}, metadata=describe("checkpoint", {"epochs": 7})), tmp_path / "file")
    text, facts = info(None)
    assert "to resume" in text
    assert (facts["kind"], facts["epochs"]) == ("checkpoint", 7)
