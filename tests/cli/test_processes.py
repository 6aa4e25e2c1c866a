"""Locks, signals, limits, pipes and terminals, which need a process of their own."""

import fcntl
import json
import os
import pty
import resource
import signal
import stat
import struct
import subprocess
import sys
import termios
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

import lazymhp

PROGRAM = [sys.executable, "-m", "lazymhp_cli"]
ENDLESS = "train train.parquet -o m --dim 2 --epochs 100000000 --tol 0 --threads 1 --log -"


@contextmanager
def training(folder, more=""):
    """A run that has finished its first epoch."""
    line = [*PROGRAM, *f"{ENDLESS} {more}".split()]
    with subprocess.Popen(
        line, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE, bufsize=0
    ) as process:
        try:
            assert json.loads(process.stdout.readline())["epoch"] == 1
            yield process
        finally:
            process.kill()


def limited(kind, amount):
    return lambda: resource.setrlimit(kind, (amount, amount))


def extra_files(folder):
    return sorted(set(os.listdir(folder)) - {"train.parquet", "test.parquet"})


@pytest.mark.parametrize(("name", "kills"), [("train", 5), ("run", 2)])
def test_a_killed_run_leaves_a_whole_model_and_nothing_to_clean_up(name, kills):
    line = [sys.executable, Path(__file__).parents[1] / "pipeline/kill_runs.py", name, str(kills), "0"]
    ended = subprocess.run(line, capture_output=True, text=True, timeout=300)
    assert f"'killed': {kills}" in ended.stdout, ended.stderr


def test_a_lock_names_its_holder_and_dies_with_it(command, data):
    (data / "link").symlink_to("m")
    with training(data) as process:
        for line in ("train train.parquet -o m", "train train.parquet -o link", "simulate -o m"):
            assert f"`lazymhp train`, pid {process.pid} " in command(line, status=75).stderr
    command("train train.parquet -o m --epochs 1")
    assert extra_files(data) == ["link", "m"]


@pytest.mark.parametrize(("number", "more"), [(signal.SIGTERM, "--checkpoint c"), (signal.SIGINT, "")])
def test_a_signal_ends_the_run_quietly(command, data, number, more):
    with training(data, more) as process:
        process.send_signal(number)
        log, errors = process.communicate(timeout=60)
    assert (process.returncode, errors) == (128 + number, b"")
    assert extra_files(data) == (["c"] if more else [])
    if more:
        assert command("info c --json").json["epochs"] == 1 + log.count(b"\n")


def test_a_closed_pipe_ends_the_run_quietly(data):
    with training(data) as process:
        process.stdout.close()
        assert (process.wait(timeout=60), process.stderr.read()) == (141, b"")
    assert extra_files(data) == []


def test_a_model_goes_through_pipes(cli, command, data):
    options = "--dim 2 --epochs 3 --threads 1"
    command(f"train train.parquet -o m {options}")
    piped = cli(
        *f"train - -o /dev/stdout --json {options}".split(), stdin=(data / "train.parquet").read_bytes()
    )
    assert piped.raw == (data / "m").read_bytes()
    assert json.loads(piped.stderr)["epochs"] == 3

    os.mkfifo("fifo")
    received = []
    reader = threading.Thread(target=lambda: received.append((data / "fifo").read_bytes()), daemon=True)
    reader.start()
    command(f"train train.parquet -o fifo {options}")
    reader.join(60)
    assert received == [piped.raw]
    assert stat.S_ISFIFO(os.stat("fifo").st_mode)


def test_a_link_stays_a_link_and_a_file_keeps_its_permissions(command, data):
    (data / "real").write_text("old")
    (data / "real").chmod(0o640)
    (data / "link").symlink_to("real")
    command("train train.parquet -o link --epochs 1 --dim 2")
    assert (data / "link").is_symlink()
    assert stat.S_IMODE(os.stat("real").st_mode) == 0o640
    assert lazymhp.Model.load("real").dim == 2


@pytest.mark.parametrize(("dim", "trains"), [(50, False), (2, True)])
def test_a_limit_on_file_size_loses_nothing(cli, data, dim, trains):
    """The numbers alone are found not to fit before training; a small model fails by its metadata."""
    (data / "m").write_text("old")
    line = f"train train.parquet -o m --dim {dim} --epochs 2 --log -"
    ended = cli(*line.split(), status=1, preexec_fn=limited(resource.RLIMIT_FSIZE, 1000))
    assert "m: cannot be written" in ended.stderr and "ulimit -f" in ended.stderr
    assert bool(ended.stdout) == trains
    assert (extra_files(data), (data / "m").read_text()) == (["m"], "old")


def test_a_read_only_folder_is_found_before_training(command, data):
    (data / "shut").mkdir()
    (data / "shut/m").write_text("old")
    (data / "shut").chmod(0o555)
    data.chmod(0o755)
    is_root = os.geteuid() == 0
    if is_root:
        os.seteuid(65534)
    try:
        ended = command("train train.parquet -o shut/m --log -", status=1)
    finally:
        if is_root:
            os.seteuid(0)
    assert "shut/m: cannot be written: permission denied" in ended.stderr
    assert (ended.stdout, (data / "shut/m").read_text()) == ("", "old")


def test_closed_standard_streams_do_no_harm(data):
    line = [*PROGRAM, "train", "train.parquet", "-o", "m", "--dim", "2", "--epochs", "2", "--json"]
    assert subprocess.run(line, cwd=data, preexec_fn=lambda: os.closerange(0, 3)).returncode == 0
    assert lazymhp.Model.load(data / "m").dim == 2


@pytest.mark.parametrize("columns", [100, 0])
def test_a_terminal_gets_a_progress_bar(data, columns):
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", columns and 24, columns, 0, 0))
    line = [*PROGRAM, "train", "train.parquet", "--dim", "2", "--epochs", "7", "--valid", "test.parquet"]
    shown = b""
    with subprocess.Popen(line, cwd=data, stderr=theirs) as process, suppress(OSError):
        os.close(theirs)
        while chunk := os.read(ours, 4096):
            shown += chunk
    os.close(ours)
    bar, _, summary = shown.decode().partition("Not converged after 7 epochs")
    assert process.returncode == 0
    assert "epoch 1/7" in bar and "left, log-likelihood -" in bar
    assert bar.endswith(" \r")  # it is wiped before the summary
    assert "train.model.parquet" in summary


def test_plain_training_imports_nothing_that_it_does_not_need(data):
    code = (
        "import sys; from lazymhp_cli.main import run; run(['train', 'train.parquet']); print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], cwd=data, capture_output=True, text=True
    ).stdout.split()
    needless = {"pandas", "scipy", "duckdb", "tqdm", "tomllib", "pyarrow.compute", "pyarrow.dataset"}
    needless |= {f"lazymhp.training.{name}" for name in ("warm", "checkpoint", "validation")}
    assert "lazymhp.training.solvers.em" in loaded
    assert not needless.intersection(loaded)
