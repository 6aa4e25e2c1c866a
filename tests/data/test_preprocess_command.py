import json
import os
import subprocess
import sys

import pytest
from lazymhp_cli.main import run

RAW = "Cascade,User,Timestamp\na,x,2024-03-10 02:30\na,y,2024-07-01\nb,x,2024-07-02\n"


@pytest.fixture(autouse=True)
def raw(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "raw.csv").write_text(RAW)


def test_it_says_what_it_read_and_writes_beside_its_input(capsys):
    assert run(["preprocess", "raw.csv", "--json"]) == 0
    out, err = capsys.readouterr()
    assert "sequence = Cascade, entity = User, time = Timestamp" in err and "Wrote raw.parquet" in err
    assert json.loads(out).items() >= {"events": 3, "sequences": 2, "entities": 2, "skipped_rows": 0}.items()
    assert run(["preprocess", "raw.csv", "--quiet"]) == 0 and capsys.readouterr() == ("", "")


def test_a_pipe_gives_the_same_bytes_in_any_locale_and_time_zone(cli, tmp_path):
    run(["preprocess", "raw.csv"])
    elsewhere = os.environ | {"TZ": "America/New_York", "LC_ALL": "C", "PYTHONUTF8": "0"}
    piped = cli("preprocess", "-", "--json", stdin=RAW.encode(), env=elsewhere)
    assert piped.raw == (tmp_path / "raw.parquet").read_bytes()
    assert json.loads(piped.stderr.splitlines()[-1])["first_time"] == 1710037800


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        (["absent.csv"], 1),
        (["raw.csv", "--time-col", "User"], 1),
        (["raw.csv", "--time-col", "absent"], 1),
        (["raw.csv", "--min-entity-events", "9"], 1),
        (["raw.csv", "--start", "2025-01-01", "--end", "2024-01-01"], 2),
        (["raw.csv", "--end", "inf"], 2),
        (["raw.csv", "./raw.csv"], 2),
    ],
    ids=str,
)
def test_a_failure_harms_no_earlier_output(tmp_path, capsys, arguments, status):
    (tmp_path / "out.parquet").write_text("earlier")
    assert run(["preprocess", *arguments, "-o", "out.parquet"]) == status
    assert capsys.readouterr().err.startswith("error: ")
    assert (tmp_path / "out.parquet").read_text() == "earlier"
    assert sorted(os.listdir()) == ["out.parquet", "raw.csv"]


def test_an_event_table_is_read_without_the_heavy_libraries():
    run(["preprocess", "raw.csv"])
    heavy = "{'duckdb', 'pandas', 'pyarrow.compute'} & set(sys.modules)"
    script = f"import sys, lazymhp; lazymhp.read_events('raw.parquet'); print({heavy})"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
