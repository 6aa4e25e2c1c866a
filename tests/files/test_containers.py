"""Outputs and locks in a user namespace, on a bind mount and on NFS."""

import errno
import fcntl
import os
import shutil
import subprocess
import sys
import tempfile

import pytest

import lazymhp
from lazymhp.data.text.scratch import scratch_folder
from lazymhp.errors import LockedError
from lazymhp.files import locks
from lazymhp.files.outputs import hidden_prefix, whole_output

TRAIN = f"'{sys.executable}' -m lazymhp_cli train train.parquet --dim 2 --epochs 1 -o m"


def in_container(folder, script):
    start = ["unshare", "--user", "--map-root-user", "--mount"]
    if not shutil.which("unshare") or subprocess.run([*start, "true"], capture_output=True).returncode:
        pytest.skip("this system gives no user namespace")
    return subprocess.run([*start, "sh", "-c", script], cwd=folder, capture_output=True, text=True)


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_a_file_whose_owner_the_container_lacks_is_replaced(data):
    (data / "m").write_text("old")
    (data / "m").chmod(0o666)
    os.chown(data / "m", 4321, 4321)
    ended = in_container(data, TRAIN)
    assert ended.returncode == 0, ended.stderr
    assert lazymhp.Model.load(data / "m").dim == 2


@pytest.mark.parametrize("call", ["fchown", "fchmod"])
@pytest.mark.parametrize("code", [errno.EINVAL, errno.EPERM, errno.ENOTSUP])
def test_permissions_that_cannot_be_copied_do_not_stop_an_output(tmp_path, monkeypatch, call, code):
    def refuse(*_):
        raise OSError(code, "")

    (tmp_path / "out").write_text("old")
    monkeypatch.setattr(os, call, refuse)
    with whole_output(tmp_path / "out") as file:
        file.write(b"new")
    assert (tmp_path / "out").read_text() == "new"


def test_a_bind_mounted_output_is_named_as_one_before_training(data):
    for name in ("m", "outside"):
        (data / name).write_text("old")
    ended = in_container(data, f"mount --bind outside m && {TRAIN} --log -")
    assert "Mount its folder instead" in ended.stderr
    assert (ended.returncode, ended.stdout, (data / "outside").read_text()) == (1, "", "old")


@pytest.fixture
def nfs(monkeypatch):
    """There, an exclusive lock needs a file that is open for writing, and a shared one for reading."""
    flock = fcntl.flock

    def as_on_nfs(file, operation):
        mode = fcntl.fcntl(file, fcntl.F_GETFL) & os.O_ACCMODE
        if operation & {os.O_RDONLY: fcntl.LOCK_EX, os.O_WRONLY: fcntl.LOCK_SH}.get(mode, 0):
            raise OSError(errno.EBADF, "")
        flock(file, operation)

    monkeypatch.setattr(fcntl, "flock", as_on_nfs)


def test_on_nfs_what_a_killed_run_left_is_cleared_and_what_is_in_use_is_not(nfs, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    target = tmp_path / "out"
    with scratch_folder() as live, whole_output(target):
        in_use = set(os.listdir(tmp_path))
        shutil.copytree(live, f"{live}-killed")
        with open(f"{hidden_prefix(str(target))}{'0' * 12}.tmp", "w"):
            pass
        with scratch_folder(), whole_output(target):
            pass
        assert set(os.listdir(tmp_path)) == in_use | {"out"}


def test_on_nfs_another_users_lock_keeps_us_out(nfs, tmp_path, monkeypatch):
    with locks.output_lock(tmp_path / "out"):
        monkeypatch.setattr(locks, "_open", lambda path: os.open(path, os.O_RDONLY))
        with pytest.raises(LockedError), locks.output_lock(tmp_path / "out"):
            pass
