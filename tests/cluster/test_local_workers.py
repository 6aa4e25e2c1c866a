"""`--workers`, as a process: loopback only, no noise, and nothing left behind however it ends."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

import lazymhp

FLAGS = ["--dim", "4", "--tol", "0", "--threads", "1", "--quiet", "--log", "-"]


class Running:
    def __init__(self, folder, table, *flags):
        self.scratch = folder / "scratch"
        self.scratch.mkdir()
        self.process = subprocess.Popen(
            [
                sys.executable,
                "-m",
                "lazymhp_cli",
                "train",
                table,
                "-o",
                "m.parquet",
                *FLAGS,
                *flags,
            ],
            cwd=folder,
            env={**os.environ, "TMPDIR": str(self.scratch)},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        self.workers = []

    def wait_for_epochs(self, count):
        for _ in range(count):
            assert self.process.stdout.readline(), self.process.stderr.read()
        self.workers += psutil.Process(self.process.pid).children(recursive=True)

    def finish(self, status):
        _, err = self.process.communicate(timeout=120)
        assert self.process.returncode == status, err
        deadline = time.monotonic() + 10
        while any(map(is_alive, self.workers)):
            assert time.monotonic() < deadline
            time.sleep(0.01)
        assert list(self.scratch.iterdir()) == []
        return err


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.fixture
def start(tmp_path, table):
    started = []

    def begin(*flags):
        started.append(Running(tmp_path, table, *flags))
        return started[-1]

    yield begin
    for running in started:
        running.process.kill()


@pytest.mark.filterwarnings("ignore:.*unstable")
def test_a_killed_worker_is_replaced(start, table, tmp_path):
    running = start("--workers", "2", "--epochs", "20")
    running.wait_for_epochs(2)
    assert len(running.workers) == 2
    for process in [psutil.Process(running.process.pid), *running.workers]:
        assert {connection.laddr.ip for connection in process.net_connections()} == {"127.0.0.1"}
    running.workers[0].kill()
    err = running.finish(0)
    local = lazymhp.train(table, dim=4, tol=0, epochs=20).metadata["log_likelihood_per_event"]
    assert lazymhp.Model.load(tmp_path / "m.parquet").metadata["log_likelihood_per_event"] == pytest.approx(
        local, abs=1e-4
    )
    (line,) = (line for line in err.splitlines() if "unstable" not in line)
    assert "is gone, so its events are read again" in line


def test_ctrl_c_lets_the_epoch_finish_and_writes_the_checkpoint(start, tmp_path):
    running = start("--workers", "1", "--epochs", "100000", "--checkpoint", "state")
    running.wait_for_epochs(2)
    os.killpg(running.process.pid, signal.SIGINT)
    running.workers[0].terminate()  # as a service manager would
    assert running.finish(130) == ""
    assert (tmp_path / "state").exists() and not (tmp_path / "m.parquet").exists()


@pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, 143), (signal.SIGKILL, -9)])
def test_workers_end_with_the_client(start, number, status):
    running = start("--workers", "1", "--epochs", "100000")
    running.wait_for_epochs(2)
    running.process.send_signal(number)
    assert running.finish(status) == ""
