import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from lazymhp.kernels.cpu import VECTOR_PATHS

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

# A script that starts the tests in the background leaves SIGINT ignored, and some tests send it.
signal.signal(signal.SIGINT, signal.default_int_handler)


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

    def run(*arguments, status=0, stdin=b"", **options):
        command = [sys.executable, "-m", "lazymhp_cli", *map(str, arguments)]
        options = {"cwd": tmp_path, "timeout": 300, **options}
        finished = Finished(subprocess.run(command, input=stdin, capture_output=True, **options))
        assert "Traceback" not in finished.stderr, finished.stderr
        assert finished.status == status, finished.stderr
        return finished

    return run


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the public data sets are not beside this checkout")
    return SHARED_DATA


@pytest.fixture(params=VECTOR_PATHS)
def vector_path(request, monkeypatch):
    """Runs the test once on each vector path of this processor."""
    monkeypatch.setenv("LAZYMHP_VECTOR_PATH", request.param)
