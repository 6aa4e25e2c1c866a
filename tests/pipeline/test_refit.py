"""A refit on all events is published, and no held-out event reaches a model that the gate scores."""

import os
import shutil
from dataclasses import replace

import pytest

import lazymhp
from lazymhp.api.job import Job
from lazymhp.data.split import held_out
from lazymhp.files import outputs
from lazymhp.pipeline import run

REFIT = "dim = 3\nrefit = true"


def published(site):
    return lazymhp.Model.load(site.folder / "out/model.parquet")


def start_again(site):
    for name in ("out", "job.work"):
        shutil.rmtree(site.folder / name)
    (site.folder / "raw/b.tsv").unlink(missing_ok=True)


@pytest.mark.parametrize("terms", ["none", "auto", "pairs"])
@pytest.mark.parametrize("by", ["sequence", "time"])
def test_the_gate_sees_the_same_models_as_without_a_refit(site, by, terms):
    def nights(refits):
        for last, refit in zip((55, 60, 70, 80), refits, strict=True):
            site.configure(
                train=f'dim = 3\nterms = "{terms}"\nrefit = {str(refit).lower()}',
                rest=f'[split]\nby = "{by}"\n[gate]\ntolerance = 9',
            )
            site.add_events("b.tsv", range(50, last))
            record = site.run()
            assert (published(site).event_counts.sum() == record["preprocess"]["events"]) == refit
            assert (site.folder / "out/model.parquet.reference").exists() == refit
            assert list(published(site).terms) == record["train"]["terms"]
            assert site.run()["outcome"] == "unchanged"
            shutil.rmtree(site.folder / "job.work")
            (site.folder / "job.work").mkdir()
            yield [record.get(step) for step in ("data_check", "train", "evaluate")]

    plain = list(nights([False] * 4))
    start_again(site)
    assert list(nights([False, True, True, False])) == plain


def test_a_rejected_model_is_not_refitted(site):
    site.configure(train=REFIT)
    site.run()
    before = site.published(), (site.folder / "out/model.parquet.reference").read_bytes()
    site.configure(train=f"{REFIT}\ndecay = 1e6")
    assert "refit" not in site.run(status=3)
    assert (site.published(), (site.folder / "out/model.parquet.reference").read_bytes()) == before


@pytest.mark.parametrize("has_later_events", [False, True])
def test_without_its_reference_a_refit_is_scored_only_on_later_events(site, has_later_events):
    events, rule = site.events, "[gate]\ntolerance = 9"
    site.events = events.select(events=events.time <= (6 if has_later_events else 8))
    site.add_events("a.tsv", range(80))
    site.configure(train=REFIT, rest=rule)
    site.run()
    (site.folder / "out/model.parquet.reference").write_bytes(b"another")
    cut, site.events = site.events.time.max(), events
    site.add_events("a.tsv", range(80))
    site.configure(train=f"{REFIT}\nseed = 1", rest=rule)
    record = site.run()
    assert "reference is missing" in record["warnings"][0] and not record["train"]["warm"]
    test = lazymhp.read_events(site.folder / "job.work/test.parquet")
    assert (record["evaluate"]["comparison"] or {"events": 0})["events"] == (test.time > cut).sum()


@pytest.mark.parametrize("before", ["candidate.parquet", "model.parquet", ".reference", "embeddings.tsv"])
def test_a_run_that_is_killed_before_any_rename_changes_no_later_night(site, before):
    def nights(is_killed):
        site.run()
        site.add_events("b.tsv", range(50, 70))
        if is_killed:
            rename = outputs._replace
            if not (child := os.fork()):
                try:
                    outputs._replace = lambda *names: (
                        os._exit(9) if names[1].endswith(before) else rename(*names)
                    )
                    site.run()
                finally:
                    os._exit(1)
            assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 9
        assert site.run()["outcome"] == "published"
        second = site.published()
        site.add_events("b.tsv", range(50, 80))
        return second, site.run()["evaluate"], site.published(), sorted(os.listdir(site.folder / "job.work"))

    site.configure(train=REFIT)
    unbroken = nights(False)
    start_again(site)
    assert nights(True) == unbroken


def test_both_fits_go_on_after_max_time(site):
    site.configure(train=f"{REFIT}\nepochs = 3")
    site.run()
    unbroken = published(site)
    start_again(site)
    site.configure(train=f"{REFIT}\nepochs = 3\nmax-time = 1e-9")
    records = [site.run() for _ in range(5)]
    epochs = [(record["train"]["epochs"], record["refit"]["epochs"]) for record in records]
    assert epochs == [(1, 1), (2, 1), (3, 1), (3, 2), (3, 3)]
    assert site.run()["outcome"] == "unchanged"
    assert (published(site).influence == unbroken.influence).all()


def test_a_refit_that_is_worse_than_its_start_is_not_published(site, monkeypatch):
    def spoiled(*arguments) -> Job:
        job = refit_job(*arguments)
        job.settings = replace(job.settings, decay=(1e6,))
        return job

    refit_job = run.refit_job
    monkeypatch.setattr(run, "refit_job", spoiled)
    site.configure(train=REFIT)
    record = site.run()
    assert not record["refit"]["published"] and "published instead" in record["warnings"][-1]
    assert published(site).metadata["log_likelihood_per_event"] == record["train"]["log_likelihood_per_event"]


def test_once_is_dropped_if_only_held_out_events_repeat(site):
    site.events = lazymhp.simulate(lazymhp.train(site.events, dim=3), sequences=80, duration=8, new_only=True)
    site.add_events("a.tsv", range(80))
    names = lazymhp.read_events(site.folder / "raw/a.tsv").sequence_names
    name = names[int(held_out(names, 0.2, 0).argmax())]
    (site.folder / "raw/b.tsv").write_text(f"sequence\tentity\ttime\n{name}\te0\t3\n{name}\te0\t4\n")
    site.configure(train=f'{REFIT}\nterms = "auto"')
    record = site.run()
    assert set(record["train"]["terms"]) - set(record["refit"]["terms"]) == {"once"}
