"""One run after another: data that has changed, settings that are gone, and a run that was killed."""

import os
import shutil
from dataclasses import replace

import numpy as np
import pytest

import lazymhp
from benchmarks.gate import CORRUPTIONS
from lazymhp.analysis.prediction.random_model import community_model
from lazymhp.files import outputs
from lazymhp.pipeline import drift
from lazymhp.pipeline.run_log import RunLog

pytestmark = pytest.mark.filterwarnings("ignore::lazymhp.LazyMHPWarning")


@pytest.fixture(scope="module")
def communities():
    return lazymhp.simulate(community_model(32, 0), sequences=600, duration=168)


@pytest.fixture
def busy_site(site, communities):
    """With a published model that knows much about its data."""
    site.events = communities
    site.configure(train="dim = 8\nepochs = 20")
    site.add_events("a.tsv", range(500))
    site.run()
    return site


def change_events(site, change):
    site.events = change(site.events, np.random.default_rng(1))
    site.add_events("a.tsv", range(520))


def published_model(site):
    return lazymhp.Model.load(site.folder / "out/model.parquet")


@pytest.mark.parametrize("kind", CORRUPTIONS)
def test_corrupt_data_is_rejected_until_it_is_mended(busy_site, communities, kind):
    before = busy_site.published()
    change_events(busy_site, CORRUPTIONS[kind])
    for _ in range(2):
        record = busy_site.run(status=3)
        assert ("usual gap" if "times" in kind else "no longer fit") in record["data_check"]["changes"][0]
        assert "--accept-change" in busy_site.output.stderr and "train" not in record
        assert busy_site.published() == before
    change_events(busy_site, lambda *_: communities)
    assert busy_site.run()["outcome"] == "published"


def test_a_change_is_accepted_once(busy_site):
    change_events(busy_site, CORRUPTIONS["times × 60"])
    record = busy_site.run(flags="--accept-change")
    assert (record["outcome"], record["train"]["warm"]) == ("published", False)
    busy_site.add_events("b.tsv", range(520, 600))
    assert busy_site.run(flags="--accept-change")["train"]["warm"]
    change_events(busy_site, CORRUPTIONS["entities shuffled"])
    assert busy_site.run(status=3)["outcome"] == "rejected"


@pytest.mark.parametrize(("has_tables", "kind"), [(True, "entities shuffled"), (False, "times ÷ 60")])
def test_a_model_that_records_no_traits_is_guarded_and_followed(busy_site, communities, has_tables, kind):
    model = published_model(busy_site)
    facts = {name: model.metadata["run"][name] for name in ("key", "held_out")}
    replace(model, metadata=model.metadata | {"run": facts}).save(busy_site.folder / "out/model.parquet")
    if not has_tables:
        shutil.rmtree(busy_site.folder / "job.work")
    change_events(busy_site, CORRUPTIONS[kind])
    assert [busy_site.run(status=3)["outcome"] for _ in range(2)] == ["rejected"] * 2
    change_events(busy_site, lambda *_: communities)
    assert busy_site.run()["train"]["warm"]


@pytest.mark.parametrize("sequences", [20, 40, 400])
@pytest.mark.parametrize("is_noise", [False, True])
def test_another_sample_of_the_same_process_is_no_change(sequences, is_noise):
    truth = community_model(32, 0)
    source = replace(truth, influence=0 * truth.influence) if is_noise else truth

    def traits(seed):
        events = lazymhp.simulate(source, sequences=sequences, duration=168, seed=seed)
        return drift.timing_statistics(events, "hours") | drift.entity_statistics(truth, events, 1)

    samples = list(map(traits, range(20)))
    assert not any(drift.describe_changes(then, now) for then in samples for now in samples)


def test_another_unit_is_no_change(communities):
    in_hours = drift.timing_statistics(communities, "hours")
    for name, values in drift.timing_statistics(communities.in_unit("seconds"), "hours").items():
        assert values == pytest.approx(in_hours[name])


@pytest.mark.parametrize(
    ("train", "rest"),
    [("dim = 3", ""), ("timescales = 2", ""), ("decay = [2, 1]", ""), ("", 'time-unit = "hours"')],
)
def test_a_setting_that_is_taken_out_returns_to_its_default(site, train, rest):
    site.configure(train=f"epochs = 3\n{train}", rest=f"[gate]\ntolerance = 9\n[preprocess]\n{rest}")
    site.run()
    site.configure(train="epochs = 3", rest="[gate]\ntolerance = 9")
    site.run()
    model = published_model(site)
    assert (model.dim, model.timescales, model.time_unit) == (50, 1, None)


def test_a_model_made_by_hand_keeps_its_shape_night_after_night(site):
    (site.folder / "out").mkdir()
    site.command("train site[1]/raw/a.tsv --dim 4 --timescales 2 -o site[1]/out/model.parquet")
    site.configure(train="", rest="[gate]\ntolerance = 9")
    for night in (60, 70):
        site.add_events("b.tsv", range(50, night))
        assert site.run()["train"]["warm"]
        assert (published_model(site).dim, published_model(site).timescales) == (4, 2)


@pytest.mark.parametrize("is_first", [True, False])
@pytest.mark.parametrize("moment", ["between the renames", "before its line", "after its line"])
def test_the_log_tells_of_each_publication_once_wherever_a_run_dies(site, is_first, moment):
    if not is_first:
        site.run()
    site.add_events("b.tsv", range(50, 80))
    rename, write = outputs._replace, RunLog.write
    if not (child := os.fork()):
        try:
            if moment == "between the renames":
                outputs._replace = lambda *names: os._exit(9) if "embeddings" in names[1] else rename(*names)
            RunLog.write = lambda run_log: (moment == "after its line" and write(run_log), os._exit(9))
            site.run()
        finally:
            os._exit(1)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 9
    assert site.run().get("completed", False) == (moment != "after its line")
    assert site.run()["outcome"] == "unchanged"
    assert [line["outcome"] for line in site.log()].count("published") == 2 - is_first
    site.command("export-embeddings site[1]/out/model.parquet -o expected.tsv")
    assert site.published()[1] == (site.folder.parent / "expected.tsv").read_bytes()
    (site.folder / "job.log.jsonl").unlink()  # as when it is rotated
    assert site.run()["outcome"] == "unchanged"
