"""A cluster gives what one process gives."""

import json
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from builders import make_events, random_events, random_model, with_random_marks
from dense_terms import EACH_AND_ALL, events_for, model_with
from lazymhp_cli.main import run

import lazymhp
from benchmarks.shapes import Shape
from lazymhp.cluster import open_cluster_data
from lazymhp.training.fit import fit
from lazymhp.training.settings import make_settings
from lazymhp.training.tuning import search

pytestmark = pytest.mark.filterwarnings("ignore:.*unstable", "ignore:.*at the cap")
TWENTY = {"epochs": 20, "tol": 0}


def score(model):
    return model.metadata["log_likelihood_per_event"]


def close_to(summary):
    return {
        key: pytest.approx(value, rel=1e-12) if type(value) is float else value
        for key, value in summary.items()
    }


def command(capsys, *arguments):
    assert run([*map(str, arguments), "--json"]) == 0
    printed = capsys.readouterr()
    return json.loads(printed.out), printed.err


@pytest.fixture(params=["generated", pytest.param("memetracker2011", marks=pytest.mark.must_run)])
def case(request, table, tmp_path):
    if request.param == "generated":
        return table, {"dim": 9, "timescales": 3, **TWENTY}
    raw = request.getfixturevalue("shared_data") / "benchmarks/memetracker2011/train.tsv.gz"
    path = tmp_path / "memes.parquet"
    assert run(["preprocess", str(raw), "-o", str(path), "--start", "360816", "--end", "369600"]) == 0
    return path, TWENTY


def test_two_and_three_workers_match_one_process_even_if_one_is_killed(cluster, case):
    path, options = case
    local, settings = lazymhp.train(path, threads=1, **options), make_settings(**options)
    with open_cluster_data(path, scheduler=cluster.resize(3)) as data:
        assert len(data.part_events) == 3 and np.ptp(data.part_events) < 0.05 * sum(data.part_events)
        three = fit(data, settings, 1)
        # The first worker also holds the plan of the routes.
        victim = data.pool.worker_of[0 if "dim" in options else 2]
        with pytest.warns(lazymhp.LazyMHPWarning, match=f"{victim} is gone"):
            hurt = fit(
                data, settings, 1, [lambda progress, _: progress.epochs == 10 and cluster.kill(victim)]
            )
    two = lazymhp.train(path, scheduler=cluster.resize(2), **options)
    for model in (two, three):
        assert score(model) == pytest.approx(score(local), abs=1e-4)
        assert model.metadata["data"] == local.metadata["data"]
        assert model.entities == local.entities
    assert hurt.metadata == three.metadata
    assert np.array_equal(hurt.influence, three.influence)


@pytest.mark.parametrize("options", [{"decay": 0.7}, {"solver": "lbfgs"}, {"threads": 2}], ids=str)
def test_other_settings(cluster, table, options):
    options = {"dim": 4, "epochs": 4, **options}
    divided = lazymhp.train(table, scheduler=cluster.resize(2), **options)
    assert score(divided) == pytest.approx(score(lazymhp.train(table, **options)), abs=1e-4)


@pytest.mark.parametrize(
    "sequences",
    [
        [[("a", 1), ("b", 2), ("a", 4)]],
        [[("a", -1), ("b", 2), ("c", 3)], [], [("c", 1), ("d", 2), ("c", 5)]],
        [[("a", 1), ("a", 2)], [("a", 3), ("a", 5)]],
    ],
    ids=["fewer sequences than workers", "history in one part", "a worker that owns no row"],
)
def test_tiny_tables(cluster, tmp_path, sequences):
    make_events(sequences).save(path := tmp_path / "e.parquet")
    divided = lazymhp.train(path, scheduler=cluster.resize(2), dim=2, epochs=3)
    assert score(divided) == pytest.approx(score(lazymhp.train(path, dim=2, epochs=3)), abs=1e-5)


@pytest.mark.parametrize("inferred", [False, True], ids=["given windows", "inferred windows"])
def test_a_folder_reads_as_it_does_locally(cluster, tmp_path, inferred):
    replace(random_events(2, sequences=30), window_inferred=inferred).save(tmp_path / "e.parquet")
    rows, folder = pq.read_table(tmp_path / "e.parquet"), tmp_path / "folder"
    folder.mkdir()
    for number in range(0, len(rows), 50):
        pq.write_table(rows[number : number + 50], folder / f"{number:03}.parquet")
    model = random_model(0)
    divided = lazymhp.evaluate(model, folder, scheduler=cluster.resize(2))
    assert divided.as_dict() == close_to(lazymhp.evaluate(model, folder).as_dict())


def test_evaluate_with_unseen_entities_and_another_unit(cluster, table, tmp_path, capsys):
    details = {"event_counts": np.arange(700), "metadata": {"observed_time": 50.0}}
    random_model(0, entities=700, time_unit="days", **details).save(model := tmp_path / "m.parquet")
    local, local_warnings = command(capsys, "evaluate", model, table)
    divided, warnings = command(capsys, "evaluate", model, table, "--scheduler", cluster.resize(2))
    assert divided == close_to(local)
    assert local["unseen_events"] and local["history_events"] and local["baseline_log_likelihood_per_event"]
    assert warnings == local_warnings != ""


def test_an_impossible_event_is_named(cluster, tmp_path):
    make_events([[("e0", 1)], [("e1", 2)]]).save(tmp_path / "e.parquet")
    model = random_model(0, entities=2, base_rate=np.array([1.0, 0.0]))
    with pytest.raises(lazymhp.LazyMHPError, match="rate of zero to 'e1' in sequence 's1'"):
        lazymhp.evaluate(model, tmp_path / "e.parquet", scheduler=cluster.resize(2))


def test_init_with_absent_entities_and_valid(cluster, table, tmp_path, capsys):
    random_model(0, entities=1000, time_unit="hours").save(init := tmp_path / "init.parquet")
    replace(random_events(5, 900, 40), time_unit="hours").save(valid := tmp_path / "valid.parquet")
    models = []
    for placement in ([], ["--scheduler", cluster.resize(2)]):
        flags = ["--init", init, "--valid", valid, "--epochs", 5, "-o", tmp_path / "m.parquet"]
        command(capsys, "train", table, *flags, *placement)
        models.append(lazymhp.Model.load(tmp_path / "m.parquet"))
    local, divided = models
    assert divided.n_entities == 1000 and divided.entities == local.entities
    assert divided.base_rate == pytest.approx(local.base_rate, rel=1e-3)
    assert divided.metadata["valid"] == pytest.approx(local.metadata["valid"], abs=1e-4)


def test_max_time_leaves_a_checkpoint_that_resumes_here_or_there(cluster, table, tmp_path, capsys):
    train = ["train", table, "--dim", 4, "--epochs", 8, "--tol", 0, "-o", tmp_path / "m.parquet"]
    there, saved = ["--scheduler", cluster.resize(2)], ["--checkpoint", tmp_path / "state"]
    whole, _ = command(capsys, *train, *there)
    for placement, tolerance in ((there, 0), ([], 1e-5)):
        assert command(capsys, *train, *there, *saved, "--max-time", "0.001s")[0]["epochs"] == 1
        resumed, notes = command(capsys, *train, *placement, *saved)
        assert "resum" in notes.lower() or resumed["resumed_epochs"] == 1
        assert resumed["objective_per_event"] == pytest.approx(whole["objective_per_event"], abs=tolerance)


def test_run_on_a_folder_of_raw_files_starts_cold_and_then_warm(cluster, tmp_path):
    rng = np.random.default_rng(0)
    rows = [f"s{h}\te{rng.integers(6)}\t{h + rng.exponential()}\n" for h in range(60) for _ in range(8)]
    models = []
    for site, placement in (("here", ""), ("there", f'scheduler = "{cluster.resize(2)}"')):
        (raw := tmp_path / site / "raw").mkdir(parents=True)
        config = raw.with_name("job.toml")
        config.write_text(
            'inputs = ["raw/*.tsv"]\nmodel = "model.parquet"\n[gate]\ntolerance = 9\n'
            f"[train]\ndim = 2\nepochs = 4\n{placement}\n"
        )
        for night in range(2):
            (raw / f"{night}.tsv").write_text("sequence\tentity\ttime\n" + "".join(rows[night::2]))
            assert run(["run", str(config), "--quiet"]) == 0
        models.append(lazymhp.Model.load(raw.with_name("model.parquet")))
    assert "init" in models[1].metadata
    assert score(models[1]) == pytest.approx(score(models[0]), abs=1e-4)


@pytest.mark.parametrize("names", EACH_AND_ALL[-2:], ids=["repeats", "once"])
def test_a_score_with_terms_is_that_of_one_process(cluster, names, tmp_path):
    model, path = model_with(names, 0, entities=40), tmp_path / "events.parquet"
    events_for([], 0, entities=44, sequences=30).save(path)
    with pytest.warns(lazymhp.LazyMHPWarning):
        here, there = (lazymhp.evaluate(model, path, scheduler=where) for where in (None, cluster.resize(3)))
    assert there.as_dict() == close_to(here.as_dict())
    assert bool(here.repeated_events) == ("once" in names)


@pytest.mark.parametrize(
    ("names", "level"), [(EACH_AND_ALL[-4], 0.7), (EACH_AND_ALL[-2], 0.2)], ids=["held", "together"]
)
def test_a_fit_with_terms_is_that_of_one_process_even_if_a_worker_is_killed(cluster, names, level, tmp_path):
    path = tmp_path / "events.parquet"
    lazymhp.simulate(model_with(names, 0, entities=30), sequences=200, duration=5, max_events=100).save(path)
    options = {"dim": 4, "timescales": 2, "terms": names, "factor_level": level, "pair_price": 1}
    options |= {"epochs": 12, "tol": 0}
    here = lazymhp.train(path, threads=1, **options)
    with open_cluster_data(path, scheduler=cluster.resize(3)) as data:
        victim = data.pool.worker_of[1]
        with pytest.warns(lazymhp.LazyMHPWarning, match="is gone"):
            watcher = lambda progress, _: progress.epochs == 8 and cluster.kill(victim)  # noqa: E731
            there = fit(data, make_settings(**options), 1, [watcher])
    assert score(there) == pytest.approx(score(here), abs=1e-6)
    assert len(here.terms.pairs) > 3 and np.array_equal(there.terms.pairs.keys, here.terms.pairs.keys)
    np.testing.assert_allclose(there.terms.pairs.weights, here.terms.pairs.weights, rtol=1e-3)
    np.testing.assert_allclose(there.terms.clock.levels, here.terms.clock.levels, rtol=1e-3)


def test_auto_chooses_on_the_same_sample_as_one_process(cluster, events, tmp_path, monkeypatch):
    monkeypatch.setattr(search, "MOST_EVENTS", events.n_events * 3 // 4)
    with_random_marks(events, pa.array(["a", "b", "c"])).save(path := tmp_path / "events.parquet")
    here, there = (
        lazymhp.train(path, terms="auto", dim=3, epochs=4, threads=1, scheduler=where).metadata["choice"]
        for where in (None, cluster.resize(2))
    )
    assert here == there and "marks" in here["gains"] and here["events"] < 0.9 * events.n_events


def test_workers_hold_out_the_same_events_and_stop_with_one_process(cluster, tmp_path):
    Shape(3000, 2000, 30_000).generate().save(path := tmp_path / "events.parquet")
    local, spread = (
        lazymhp.train(path, dim=8, threads=1),
        lazymhp.train(path, dim=8, scheduler=cluster.resize(2)),
    )
    assert (spread.metadata["stopped"], spread.metadata["epochs"]) == ("held-out", local.metadata["epochs"])
    assert score(spread) == pytest.approx(score(local), abs=1e-5)


def test_an_error_on_a_worker_is_spelled_for_the_caller(cluster, tmp_path, capsys):
    (raw := tmp_path / "raw.csv").write_text("sequence,entity,time\na,x,1\n")
    address = cluster.resize(2)
    with pytest.raises(lazymhp.LazyMHPError, match="with `read_events` and `save`"):
        lazymhp.train(raw, scheduler=address)
    assert run(["train", str(raw), "--scheduler", address]) == 1
    assert "with `lazymhp preprocess`." in capsys.readouterr().err
