import os

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from builders import make_events, random_model

from lazymhp.system import machine

HEADER = "sequence,entity,time\ns,a,1\n"
TEXTS = {
    "empty.csv": "",
    "columns.csv": "sequence,entity\ns,a\n",
    "word.csv": HEADER + "s,b,soon\n",
    "nan.csv": HEADER + "s,b,nan\n",
    "inf.csv": HEADER + "s,b,inf\n",
    "instant.csv": HEADER,
}


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("missing.parquet", 1, "missing.parquet: no such file"),
        ("empty.csv", 1, "the file is empty"),
        ("columns.csv", 1, "Such options go to `preprocess`"),
        ("word.csv", 1, "line 3"),
        ("nan.csv", 1, "line 3"),
        ("inf.csv", 1, "line 3"),
        ("instant.csv", 1, "every window has length zero"),
        ("window.parquet", 1, "row 1: its window ends before it starts"),
        ("cut.parquet", 1, "cut short or damaged"),
        ("model.parquet", 1, "this is a model, where an event table is expected"),
        ("train.parquet --init test.parquet", 1, "this is an event table, where a model is expected"),
        ("train.parquet --valid strangers.parquet", 1, "nothing to validate on"),
        ("train.parquet --config missing.toml", 1, "missing.toml: no such file"),
        ("train.parquet --log nowhere/log", 1, "Create its folder first"),
        ("train.parquet --log .", 1, "Name a file, not a folder"),
        ("train.parquet --dim 100000000", 1, "too large for memory"),
        ("train.parquet --dim 9000", 1, "not enough memory"),
        ("", 2, "Missing argument 'EVENTS'"),
        ("train.parquet --dim 0", 2, "--dim 0"),
        ("train.parquet --dim 2 --timescales 3", 2, "--timescales 3 is more than --dim 2"),
        ("train.parquet --decay 1,x", 2, "--decay 1,x"),
        ("train.parquet --tol nan", 2, "--tol nan"),
        ("train.parquet --threads 0", 2, "--threads 0"),
        ("train.parquet --max-time 3parsecs", 2, "--max-time"),
        ("train.parquet --solver adam --learning-rate inf", 2, "--learning-rate inf"),
        ("train.parquet --learning-rate 0.1", 2, "has no learning rate"),
        ("train.parquet --solver adam --workers 2", 2, "cannot use --workers"),
        ("train.parquet --workers 0", 2, "--workers 0"),
        ("train.parquet --drop-absent", 2, "needs --init"),
        ("train.parquet --checkpoint -", 2, "name a file"),
        ("train.parquet --checkpoint old", 2, "two outputs would share"),
        ("train.parquet --log train.parquet", 2, "also an input"),
        ("- --valid -", 2, "only one input"),
    ],
)
def test_train_names_the_cause_and_harms_nothing(command, data, monkeypatch, arguments, status, message):
    monkeypatch.setattr(machine, "available_memory", lambda: 2e6 if "memory" in message else 1e10)
    for name, text in (TEXTS | {"old": "old"}).items():
        (data / name).write_text(text)
    (data / "cut.parquet").write_bytes((data / "train.parquet").read_bytes()[:-100])
    window = {"sequence": ["s"], "entity": ["a"], "time": [1.0], "start": [5.0], "end": [2.0]}
    pq.write_table(pa.table(window), "window.parquet")
    random_model(0).save("model.parquet")
    make_events([[("stranger", 1.0)]], time_unit="hours").save("strangers.parquet")
    before = sorted(os.listdir())
    error = command(f"train {arguments} -o old", status).stderr.partition("error: ")[2]
    assert message in error
    assert len([line for line in error.splitlines() if not line.startswith(" ")]) <= 2  # and a preview
    assert (sorted(os.listdir()), (data / "old").read_text()) == (before, "old")
