import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from builders import random_model

import lazymhp
from lazymhp.data.split import held_out
from lazymhp.files.locks import output_lock
from lazymhp.pipeline import gate, run

CONFIGS = Path(__file__).resolve().parents[2] / "configs"


def test_nights_of_new_and_of_unchanged_inputs(site):
    first = site.run()
    assert (first["outcome"], first["train"]["warm"]) == ("published", False)
    before = site.published()
    os.utime(site.folder / "raw/a.tsv", (0, 0))
    assert site.run()["outcome"] == "unchanged"
    assert site.published() == before

    site.add_events("b.tsv", range(50, 80), lambda name: name.replace("e11", "newcomer"))
    (site.folder / "raw/today.tsv").touch()
    second = site.run()
    assert (second["outcome"], second["train"]["warm"]) == ("published", True)
    assert second["evaluate"]["comparison"]["entities"] == 12
    assert (site.output.stdout, site.output.stderr) == ("", "")
    assert b"newcomer" in site.published()[1]
    assert sorted(os.listdir(site.folder / "out")) == ["embeddings.tsv", "model.parquet"]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"rest": "[gate]\nfail_under = 0"}, "below the floor of 0"),
        ({"train": "dim = 3\ndecay = 1e6"}, "where the published one scores"),
    ],
)
def test_a_worse_model_is_not_published(site, changes, reason):
    site.run()
    before = site.published()
    site.configure(**changes)
    for skipped in (None, True):
        record = site.run(status=3)
        assert (record["outcome"], record.get("skipped")) == ("rejected", skipped)
        assert reason in site.output.stderr
        assert site.published() == before
    site.configure()
    assert site.run()["outcome"] == "unchanged"


def test_a_floor_alone_makes_no_comparison(site):
    site.run()
    site.configure(train="dim = 3\ndecay = 1e6", rest="[gate]\nfail-under = -100")
    assert "comparison" not in site.run()["evaluate"]


def test_models_with_nothing_in_common_are_not_swapped(site):
    site.run()
    site.add_events("a.tsv", range(50), str.upper)
    site.configure(train="dim = 3\ndrop-absent = true")
    assert "cannot be compared" in site.run(status=3)["error"]


def test_warnings_go_to_the_log_and_without_quiet_to_the_screen(site):
    site.run()
    site.configure(train="dim = 2")
    assert "starts cold" in site.run()["warnings"][0]
    assert site.output.stderr == ""
    site.configure(train="dim = 4")
    record = site.run(flags="--json")
    assert f"warning: {record['warnings'][0]}" in site.output.stderr
    assert site.output.json == record


def test_a_new_split_is_judged_on_what_neither_model_saw(site):
    site.configure(rest="[split]\ntest-fraction = 0.4")
    site.run()
    site.configure(rest="[split]\ntest-fraction = 0.4\nseed = 1\n[gate]\ntolerance = 1")
    record = site.run()
    events = lazymhp.read_events(site.folder / "job.work/events.parquet")
    unseen = held_out(events.sequence_names, 0.4, 0) & held_out(events.sequence_names, 0.4, 1)
    assert record["evaluate"]["comparison"]["events"] == events.lengths()[unseen].sum()
    assert not record["train"]["warm"]


def test_a_split_by_time_starts_warm_while_the_cut_moves_on(site):
    outcomes = []
    for fraction in (0.3, 0.2, 0.4):
        site.configure(rest=f'[split]\nby = "time"\ntest-fraction = {fraction}\n[gate]\ntolerance = 1')
        outcomes.append(site.run())
    assert [record["train"]["warm"] for record in outcomes] == [False, True, False]
    assert outcomes[2]["evaluate"]["comparison"]["events"] == outcomes[1]["evaluate"]["events"]


def test_the_comparison_ignores_units_and_entities_that_one_model_lacks(events):
    new = random_model(0, entities=14, time_unit="hours")
    old = gate._with_rows(new, np.array([5, 1, 9, 3]))
    old = replace(old, base_rate=old.base_rate * 24, decays=old.decays * 24, time_unit="days")
    found = gate.compare(new, old, events, 1)
    assert found["entities"] == 4
    assert found["new"] == pytest.approx(found["published"], rel=1e-12)


def test_an_unfinished_fit_goes_on_the_next_night(site):
    site.configure(train="dim = 3\nepochs = 3\nmax-time = 1e-9")
    assert [site.run()["train"]["resumed_epochs"] for _ in range(3)] == [0, 1, 2]
    assert site.run()["outcome"] == "unchanged"


def test_lost_or_stale_embeddings_are_renewed_without_training(site):
    site.run()
    model, embeddings = site.published()
    (site.folder / "out/embeddings.tsv").unlink()
    assert site.run()["exports_renewed"]
    assert site.published() == [model, embeddings]
    site.configure(rest='side = "influence"')
    assert "train" not in site.run()
    assert site.published()[0] == model
    assert b"susceptibility" not in site.published()[1]


def test_the_model_is_not_published_without_its_embeddings(site, monkeypatch):
    site.run()
    before = site.published()
    site.add_events("b.tsv", range(50, 80))

    def fail(*_, **__):
        raise lazymhp.LazyMHPError("no room")

    monkeypatch.setattr(run, "export_embeddings", fail)
    assert site.run(status=1)["outcome"] == "failed"
    assert site.published() == before
    assert sorted(os.listdir(site.folder / "out")) == ["embeddings.tsv", "model.parquet"]


def test_every_failure_has_its_line_in_the_log(site):
    site.run()
    with output_lock(site.folder / "out/model.parquet"):
        assert site.run(status=75)["outcome"] == "locked"
    (site.folder / "raw/b.tsv").write_text("sequence\tentity\ttime\ns1\te1\t1\ns1\te1\tnever\n")
    assert "b.tsv" in site.run(status=1)["error"]
    (site.folder / "out/model.parquet").write_bytes(site.published()[0][:-1])
    assert "moved away" in site.run(status=1)["error"]
    shutil.rmtree(site.folder / "raw")
    assert "no file with data matches" in site.run(status=1)["error"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"train": "epoch = 3"}, "[train]: unknown key `epoch`. Did you mean `epochs`?"),
        ({"top": "dim = 3"}, "It belongs under [train]"),
        ({"rest": 'work = "w"'}, "It belongs at the top"),
        ({"rest": "[gates]"}, "Did you mean `gate`?"),
        ({"rest": "[gate]\ntolerance = nan"}, "give a finite number"),
        ({"rest": "[gate]\nmax-rejections = 0"}, "[gate]: max-rejections 0"),
        ({"train": "refit = 1"}, "`refit` must be"),
        ({"rest": "[split]\ntest-fraction = 20"}, "[split]: test-fraction 20"),
        ({"rest": '[preprocess]\ntime-unit = "moons"'}, "[preprocess]: time-unit 'moons'"),
        ({"rest": 'side = "left"'}, "[export]: side left"),
        ({"train": "learning-rate = 0.1"}, "no learning rate"),
        ({"top": 'log = "out/model.parquet"'}, "Give it its own"),
        ({"top": 'log = "raw/a.tsv"'}, "Give it its own"),
    ],
)
def test_a_wrong_config_is_refused_before_any_work(site, changes, message):
    site.configure(**changes)
    before = (site.folder / "raw/a.tsv").read_bytes()
    assert message in site.command("run site[1]/job.toml", status=2).stderr
    assert sorted(os.listdir(site.folder)) == ["job.toml", "raw"]
    assert (site.folder / "raw/a.tsv").read_bytes() == before


def test_the_nightly_config_runs_as_cron_would_run_it(tmp_path):
    shutil.copytree(CONFIGS / "events", tmp_path / "events")
    config = shutil.copy(CONFIGS / "nightly.toml", tmp_path)
    line = [sys.executable, "-m", "lazymhp_cli", "run", config, "--quiet"]
    ended = subprocess.run(
        line, env={}, cwd="/", stdin=subprocess.DEVNULL, capture_output=True, start_new_session=True
    )
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, b"", b"")
    assert sorted(os.listdir(tmp_path / "published")) == [
        "embeddings.tsv",
        "model.parquet",
        "model.parquet.reference",
    ]


def test_terms_are_chosen_each_night_and_the_start_is_warm(site):
    site.configure(train='dim = 3\nterms = "auto"', rest="[gate]\ntolerance = 0.2")
    first = site.run()
    site.add_events("b.tsv", range(50, 80))
    second = site.run()
    assert [(night["outcome"], night["train"]["warm"]) for night in (first, second)] == [
        ("published", False),
        ("published", True),
    ]
    model = lazymhp.Model.load(site.folder / "out/model.parquet")
    assert second["train"]["terms"] == list(model.terms) and model.metadata["choice"]["trials"] > 5
