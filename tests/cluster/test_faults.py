"""What goes wrong on a cluster ends in the same result, or in an error that says what to do."""

import os
import socket
import subprocess
import sys
import threading
import time

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from builders import random_model

import lazymhp
from lazymhp import LazyMHPError
from lazymhp.cluster import connect, open_cluster_data, pool
from lazymhp.errors import SettingError
from lazymhp.training.fit import fit
from lazymhp.training.settings import make_settings

pytestmark = pytest.mark.filterwarnings("ignore:.*unstable")
SHORT = make_settings(dim=4, epochs=6, tol=0)


def in_one_worker(cluster, code):
    address = max(cluster.names())
    cluster.client.run(lambda: exec(code, {}), workers=[address])
    return address


def test_a_worker_killed_during_a_sweep_and_one_that_joins_later(cluster, table):
    with open_cluster_data(table, scheduler=cluster.resize(2)) as data:
        expected, victim, blockers = fit(data, SHORT, 1), data.pool.worker_of[1], []

        def disturb(progress, _):
            if progress.epochs == 2:
                # Its one thread is kept busy, so that the next sweep is under way when it dies.
                blockers.append(data.pool.submit(1, time.sleep, 60))
                threading.Timer(0.4, cluster.kill, [victim]).start()
            if progress.epochs == 4:
                assert len(set(data.pool.worker_of)) == 1
                cluster.resize(2)

        with pytest.warns(lazymhp.LazyMHPWarning, match="is gone"):
            found = fit(data, SHORT, 1, [disturb])
        assert len(set(data.pool.worker_of)) == 2
    assert np.array_equal(found.influence, expected.influence)


def test_parts_that_dask_drops_are_read_again(cluster, table):
    def spill(dask_worker):
        import pickle

        for key, value in list(dask_worker.data.items()):
            dask_worker.data[key] = pickle.loads(pickle.dumps(value))

    with open_cluster_data(table, scheduler=cluster.resize(2)) as data:
        expected = fit(data, SHORT, 1)
        found = fit(
            data, SHORT, 1, [lambda progress, _: progress.epochs == 3 and not cluster.client.run(spill)]
        )
    assert np.array_equal(found.influence, expected.influence)


def test_nothing_stays_on_the_workers(cluster, table):
    lazymhp.train(table, scheduler=cluster.resize(2), dim=2, epochs=1)
    assert cluster.wait_for(
        lambda: not any(cluster.client.run(lambda dask_worker: len(dask_worker.data)).values())
    )


def test_a_worker_with_another_version(cluster, table):
    cluster.resize(2)
    address = in_one_worker(cluster, "import lazymhp; lazymhp.__version__ = '0.0.0'")
    try:
        with pytest.raises(LazyMHPError, match=rf"{address} .* has lazymhp 0\.0\.0, not .* Install"):
            lazymhp.train(table, scheduler=cluster.address)
    finally:
        in_one_worker(cluster, f"import lazymhp; lazymhp.__version__ = {lazymhp.__version__!r}")


@pytest.mark.skipif(not os.path.isdir("/proc/self/cwd"), reason="needs /proc")
def test_a_worker_that_cannot_see_the_file(cluster, table):
    # This path leads somewhere else in each process.
    cluster.resize(2)
    seeing = in_one_worker(cluster, f"import os; os.chdir({str(table.parent)!r})")
    (blind,) = cluster.names().keys() - {seeing}
    with pytest.raises(LazyMHPError, match=f"the worker {blind} cannot read .* shared storage"):
        lazymhp.train(f"/proc/self/cwd/{table.name}", scheduler=cluster.address)


def test_an_unreachable_scheduler(table, monkeypatch):
    monkeypatch.setattr(connect, "CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(LazyMHPError, match=r"no Dask scheduler answered within 0\.3 seconds"):
            lazymhp.train(table, scheduler=f"tcp://127.0.0.1:{closed.getsockname()[1]}")


def test_no_workers_and_then_no_scheduler(own_cluster, table, monkeypatch):
    monkeypatch.setattr(pool, "WORKER_SECONDS", 0.3)
    with pytest.raises(LazyMHPError, match=r"has no workers after 0\.3 seconds. Start some"):
        lazymhp.train(table, scheduler=own_cluster.address)
    with (
        pytest.raises(LazyMHPError, match="the scheduler no longer answers"),
        open_cluster_data(table, scheduler=own_cluster.resize(1)) as data,
    ):
        own_cluster.client.close()
        fit(data, SHORT, 1, [lambda *_: own_cluster.scheduler.kill()])


@pytest.mark.parametrize(
    ("sequences", "times", "cause"),
    [
        ("abcdea", [1, 1, 1, 1, 1, 2], "the sequence 'a' are not together"),
        ("abacde", [1, 1, 2, 1, 1, 1], "not together and in time order"),
        ("aabcde", [2, 1, 1, 1, 1, 1], "not together and in time order"),
    ],
)
def test_rows_out_of_order_are_refused(cluster, tmp_path, sequences, times, cause):
    columns = {"sequence": list(sequences), "entity": ["x"] * 6, "time": np.array(times, float)}
    pq.write_table(pa.table(columns | {"start": [0.0] * 6, "end": [3.0] * 6}), tmp_path / "e.parquet")
    with pytest.raises(LazyMHPError, match=f"{cause}.*lazymhp preprocess"):
        lazymhp.train(tmp_path / "e.parquet", scheduler=cluster.resize(2))


def test_what_is_refused_before_any_worker_starts(table, tmp_path):
    (tmp_path / "raw.csv").write_text("sequence,entity,time\ns,a,1\n")
    pq.write_table(pq.read_table(table, columns=["sequence", "entity", "time"]), tmp_path / "bare.parquet")
    for name in ("raw.csv", "bare.parquet"):
        with pytest.raises(LazyMHPError, match=f"{name}: .*lazymhp preprocess"):
            lazymhp.train(tmp_path / name, workers=2)
    with pytest.raises(SettingError, match="Use solver='em' or lbfgs"):
        lazymhp.train(table, workers=2, solver="adam")
    with pytest.raises(SettingError, match="cannot read standard input"):
        lazymhp.train("-", scheduler="tcp://127.0.0.1:1")
    with pytest.raises(SettingError, match="run on one machine"):
        lazymhp.evaluate(random_model(0), table, workers=2, ranking=True)
    for address in ("127.0.0.1", "tcp://127.0.0.1:port", "ftp://127.0.0.1:1", "127.0.0.1:99999"):
        with pytest.raises(SettingError, match="not a scheduler's address"):
            lazymhp.train(table, scheduler=address)


def test_a_plain_install_needs_no_dask(table, tmp_path):
    script = f"""if True:
        import sys
        sys.modules.update(dask=None, distributed=None)
        from lazymhp_cli.main import run
        train = ["train", {str(table)!r}, "-o", "m.parquet", "--epochs", "1", "--quiet"]
        evaluate = ["evaluate", "m.parquet", {str(table)!r}]
        print(*(run(words + more) for more in ([], ["--workers", "2"]) for words in (train, evaluate)))
    """
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.splitlines()[-1] == "0 0 1 1"
    assert done.stderr.count('pip install ".[dask]"') == 2
