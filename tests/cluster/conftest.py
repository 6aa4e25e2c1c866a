"""A real scheduler and real workers on loopback, started as a user would and shared by the tests."""

import json
import os
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
from builders import random_events

pytest.importorskip("distributed")

_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, folder):
        from distributed import Client

        self.folder, self.workers, self.started = folder, {}, 0
        self.scheduler = self._start("dask_scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        self.address = self.wait_for(self._read_address)
        self.client = Client(self.address, set_as_default=False)

    def _start(self, command, *arguments):
        return subprocess.Popen(
            [sys.executable, "-m", f"distributed.cli.{command}", *_LOOPBACK, *arguments],
            cwd=self.folder,
            env={**os.environ, "TMPDIR": str(self.folder), "OMP_NUM_THREADS": "1"},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )

    def _read_address(self):
        try:
            return json.loads((self.folder / "scheduler.json").read_text())["address"]
        except (OSError, ValueError):
            return None

    @staticmethod
    def wait_for(condition):
        deadline = time.monotonic() + 120
        while not (found := condition()):
            assert time.monotonic() < deadline
            time.sleep(0.05)
        return found

    def names(self):
        """Each worker's name, by its address."""
        workers = self.client.sync(self.client.scheduler.identity)["workers"]
        return {address: worker["name"] for address, worker in workers.items()}

    def resize(self, count):
        while len(self.workers) < count:
            self.started += 1
            name = f"w{self.started}"
            flags = ["--no-nanny", "--nthreads", "1", "--memory-limit", "0", "--name", name]
            self.workers[name] = self._start("dask_worker", self.address, *flags)
        while len(self.workers) > count:
            self._end(self.workers.popitem()[1])
        self.wait_for(lambda: set(self.names().values()) == set(self.workers))
        return self.address

    def kill(self, address):
        self._end(self.workers.pop(self.names()[address]))

    def close(self):
        self.client.close()
        for process in [*self.workers.values(), self.scheduler]:
            self._end(process)

    @staticmethod
    def _end(process):
        process.kill()
        process.wait()


@pytest.fixture(scope="package")
def cluster(tmp_path_factory):
    running = Cluster(tmp_path_factory.mktemp("cluster"))
    yield running
    running.close()


@pytest.fixture
def own_cluster(tmp_path):
    """One without workers, which the test may break."""
    running = Cluster(tmp_path)
    yield running
    running.close()


@pytest.fixture(scope="package")
def table(tmp_path_factory):
    """With empty sequences, ties, history, and entities that only some parts have."""
    path = tmp_path_factory.mktemp("events") / "events.parquet"
    events = random_events(0, entities=900, sequences=300, longest=24)
    assert np.count_nonzero(events.lengths() == 0) > 5
    replace(events, time_unit="hours").save(path)
    return path
