"""The kernels' threads beside forks, other threads, other libraries and the limits of containers."""

import ctypes.util
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from builders import random_model

import lazymhp
from lazymhp.kernels.parallel import HAS_OPENMP, parallel_map
from lazymhp.system import machine, mounts

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
on_two_cores = pytest.mark.skipif(machine.usable_cores() < 2 or not HAS_OPENMP, reason="it needs two threads")

FORKING = """
import multiprocessing, os, signal, sys, lazymhp

def fit(path):
    signal.alarm(60)
    model = lazymhp.train(path, dim=4, epochs=3, threads=2)
    return model.influence.tobytes(), lazymhp.evaluate(model, path, threads=2).log_likelihood

def fit_and_count(events):
    before = len(os.listdir("/proc/self/task"))
    lazymhp.train(events, dim=4, epochs=3, threads=2)
    return len(os.listdir("/proc/self/task")) - before

fork, found = multiprocessing.get_context("fork"), [fit(path) for path in sys.argv[1:]]
with fork.Pool(1) as pool:
    assert pool.apply(fit_and_count, [lazymhp.read_events(sys.argv[1])]) >= 1
    assert pool.map(fit, sys.argv[1:]) == found
"""


@pytest.fixture(scope="module")
def events():
    return lazymhp.simulate(random_model(0, entities=40), sequences=400, duration=8)


def python(code, *arguments, **environment):
    inherited = {name: value for name, value in os.environ.items() if "OMP_" not in name}
    line = [sys.executable, "-c", code, *arguments]
    return subprocess.check_output(line, env=inherited | environment, text=True, timeout=120).split()


@on_linux
@on_two_cores
def test_a_forked_child_trains_on_threads_after_its_parent(events, tmp_path):
    events.save(tmp_path / "events.parquet")
    rows = (f"s{row % 30}\te{row % 7}\t{row}\n" for row in range(300))
    (tmp_path / "raw.tsv").write_text("sequence\tentity\ttime\n" + "".join(rows))
    assert python(FORKING + "print('done')", tmp_path / "events.parquet", tmp_path / "raw.tsv") == ["done"]


@pytest.mark.parametrize("threads", [2, 3, 40])
def test_fits_side_by_side_give_the_bits_of_one_alone(events, threads):
    def fit(_):
        return lazymhp.train(events, dim=6, epochs=8, threads=threads).influence.tobytes()

    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(fit, range(6))) == {fit(None)}


@on_linux
@pytest.mark.skipif(not ctypes.util.find_library("gomp"), reason="no libgomp")
def test_another_librarys_binding_hides_no_core_and_is_left_alone():
    code = """if True:
        import ctypes, os
        ctypes.CDLL("libgomp.so.1")
        bound, environment = os.sched_getaffinity(0), dict(os.environ)
        from lazymhp.system.machine import thread_count
        print(len(bound), thread_count(), (bound, environment) == (os.sched_getaffinity(0), os.environ))
    """
    assert python(code, OMP_PROC_BIND="true") == ["1", str(machine.usable_cores()), "True"]


@on_linux
def test_our_own_openmp_does_not_bind_the_program():
    code = "import os; own = os.sched_getaffinity(0); import lazymhp; print(own == os.sched_getaffinity(0))"
    assert python(code, OMP_PROC_BIND="true") == ["True"]


@on_two_cores
def test_threadpoolctl_limits_the_threads_and_not_the_results():
    code = """if True:
        import lazymhp, threadpoolctl
        with threadpoolctl.threadpool_limits(1):
            import threading, time
            from lazymhp.analysis.prediction.random_model import community_model
            from lazymhp.kernels.parallel import parallel_map
            from lazymhp.system.machine import thread_count

            def thread_of(task, thread):
                time.sleep(0.05)
                return threading.get_ident()

            print(thread_count(), len(set(parallel_map(thread_of, range(8), 2))))
            events = lazymhp.simulate(community_model(40, 0), sequences=400)
            limited = lazymhp.train(events, dim=4, epochs=3, threads=2).influence
        print(len(set(parallel_map(thread_of, range(8), 2))), thread_count() > 1)
        print((lazymhp.train(events, dim=4, epochs=3, threads=2).influence == limited).all())
    """
    assert python(code) == ["1", "1", "2", "True", "True"]


@on_two_cores
def test_loops_that_lose_time_fall_back_to_one_thread_for_a_while():
    code = """if True:
        import time
        from lazymhp.kernels.parallel import parallel_map

        def wait(task, thread):
            time.sleep(0.05 if thread == 0 else 0.3)  # as a thread that the system does not run
            return thread

        for pause in (0, 0, 1):
            time.sleep(pause)
            print(max(parallel_map(wait, range(4), 2)))
    """
    assert python(code) == ["1", "0", "1"]


def test_a_parallel_map_keeps_the_order_and_raises_an_error():
    assert parallel_map(lambda task, thread: task**2, range(50), 3) == [task**2 for task in range(50)]
    with pytest.raises(ZeroDivisionError):
        parallel_map(lambda task, thread: 1 / task, range(-5, 5), 2)


def test_the_users_settings_count(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "7,2")
    assert (machine.thread_count(), machine.thread_count(9)) == (7, 9)
    monkeypatch.setenv("OMP_THREAD_LIMIT", "3")
    assert machine.thread_count() == 3


@on_linux
@pytest.mark.parametrize("holder", ["", "a", "a/b"])
@pytest.mark.parametrize("root", ["/", "/docker"], ids=["host", "container"])
@pytest.mark.parametrize("version", [1, 2])
def test_the_limit_of_any_enclosing_control_group_holds(tmp_path, monkeypatch, version, root, holder):
    point, group = tmp_path / "with space", f"{root.rstrip('/')}/a/b"
    (point / "a/b").mkdir(parents=True)
    limits = {"cpu.max": "250000 100000", "memory.max": "5000000"}
    groups, kind = f"0::{group}\n", "cgroup2 none rw"
    if version == 1:
        limits = {"cpu.cfs_quota_us": 250000, "cpu.cfs_period_us": 100000, "memory.limit_in_bytes": 5000000}
        groups, kind = f"3:pids:/\n2:cpu,memory:{group}\n", "cgroup none rw,cpu,memory"
    for name, limit in limits.items():
        (point / holder / name).write_text(f"{limit}\n")
    (tmp_path / "cgroup").write_text(groups)
    escaped = str(point).replace(" ", "\\040")
    (tmp_path / "mountinfo").write_text(f"30 20 0:26 {root} {escaped} rw shared:4 - {kind}\n")
    for module in (mounts, machine):
        monkeypatch.setattr(module, "PROCESS", tmp_path)
    monkeypatch.setattr(machine, "cgroup_folders", mounts.cgroup_folders.__wrapped__)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    assert (machine.usable_cores(), machine.available_memory()) == (3, 5e6)
