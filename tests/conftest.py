import json
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from builders import random_model
from lazymhp_cli.main import run

import lazymhp
from lazymhp.kernels.cpu import VECTOR_PATHS

SHARED = Path(__file__).resolve().parents[2] / "shared"

# A script that starts the tests in the background leaves SIGINT ignored, and some tests send it.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_configure(config):
    config.addinivalue_line("markers", "must_run: a skip is a failure where ../shared is present")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if item.get_closest_marker("must_run") or "shared_data" in item.fixturenames:
        forbid_skip(report)
    return report


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    """A file or folder that is skipped whole may hold tests that must run."""
    report = yield
    forbid_skip(report)
    return report


def forbid_skip(report):
    if report.skipped and not hasattr(report, "wasxfail") and SHARED.is_dir():
        report.outcome = "failed"
        report.longrepr = f"This must run where ../shared is present. {report.longrepr[-1]}"


class Finished:
    def __init__(self, process):
        self.status, self.raw = process.returncode, process.stdout
        self.stdout, self.stderr = process.stdout.decode(errors="replace"), process.stderr.decode()

    @property
    def json(self):
        return json.loads(self.stdout)


@pytest.fixture
def cli(tmp_path):
    """Runs the installed command in the test's folder, and checks its exit status."""

    def invoke(*arguments, status=0, stdin=b"", **options):
        command = [sys.executable, "-m", "lazymhp_cli", *map(str, arguments)]
        options = {"cwd": tmp_path, "timeout": 300, **options}
        finished = Finished(subprocess.run(command, input=stdin, capture_output=True, **options))
        assert "Traceback" not in finished.stderr, finished.stderr
        assert finished.status == status, finished.stderr
        return finished

    return invoke


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED.is_dir():
        pytest.skip("the public data sets are not beside this checkout")
    return SHARED / "data"


@pytest.fixture(params=VECTOR_PATHS)
def vector_path(request, monkeypatch):
    """Runs the test once on each vector path of this processor."""
    monkeypatch.setenv("LAZYMHP_VECTOR_PATH", request.param)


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
