"""The worker processes of `--workers`.

Dask's nannies would run the caller's main module again in each worker, die of the terminal's Ctrl-C before a
checkpoint is written, and leave their folders behind when the client is killed.
"""

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from ..errors import LazyMHPError
from ..spelling import flag

_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    # Each epoch receives buffers of the same sizes. If malloc keeps them, no page has to be mapped again.
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(256 << 20),
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "500ms",
}


class WorkerProcesses:
    """Starts, replaces and ends `count` local workers, whose logs and scratch files go in `folder`."""

    def __init__(self, count: int, folder: str) -> None:
        self.count, self.folder = count, folder
        self.processes: list[subprocess.Popen[bytes]] = []
        self.address = ""

    def start(self) -> None:
        """Start the processes. They import their modules while they wait for `connect`."""
        for number in range(self.count):
            self.processes.append(self._spawn(number))

    def connect(self, address: str) -> None:
        self.address = address
        for process in self.processes:
            self._tell_address(process)

    def check_started(self) -> None:
        for number, process in enumerate(self.processes):
            if process.poll() is not None:
                lines = self._log(number).read_text(errors="replace").strip().splitlines()
                cause = lines[-1][:200] if lines else f"exit status {process.returncode}"
                fix = f"Try fewer {flag('workers')}, or none."
                raise LazyMHPError(f"a worker could not start ({cause}). {fix}")

    def replace_dead(self) -> None:
        for number, process in enumerate(self.processes):
            if process.poll() is not None:
                _reap(process)
                self.processes[number] = self._spawn(number)
                self._tell_address(self.processes[number])

    def close(self) -> None:
        for process in self.processes:
            process.kill()
        for process in self.processes:
            _reap(process)

    def _spawn(self, number: int) -> subprocess.Popen[bytes]:
        # The workers must import what this process does, whatever put it on the path.
        paths = os.pathsep.join(os.path.abspath(path) for path in sys.path)
        with open(self._log(number), "wb") as log:
            return subprocess.Popen(
                [sys.executable, "-P", "-m", f"{__package__}.local_worker", self.folder],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                bufsize=0,
                env={**_ENVIRONMENT, **os.environ, "PYTHONPATH": paths},
                start_new_session=True,
            )

    def _tell_address(self, process: subprocess.Popen[bytes]) -> None:
        assert process.stdin is not None
        with suppress(BrokenPipeError):
            process.stdin.write(f"{self.address}\n".encode())

    def _log(self, number: int) -> Path:
        return Path(self.folder, f"worker-{number}.log")


def _reap(process: subprocess.Popen[bytes]) -> None:
    assert process.stdin is not None
    process.stdin.close()
    process.wait()
