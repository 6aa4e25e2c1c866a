import json
from dataclasses import replace

import dense_queries
import numpy as np
import pytest
from builders import make_events, random_events, random_model
from lazymhp_cli.main import run
from scipy.stats import kstest

import lazymhp
from lazymhp.analysis import ranking
from lazymhp.analysis.goodness import rescaled_gaps
from lazymhp.scoring import rates
from lazymhp.scoring.alignment import align


def assert_ranks(model, events, new_only):
    result = lazymhp.evaluate(model, events, ranking=True, new_only=new_only).as_dict()
    for prefix, rank in zip(["", "baseline_"], dense_queries.ranks(model, events, new_only), strict=True):
        found = [result[prefix + key] for key in ("hits_at_10", "hits_at_100", "mrr")]
        assert found == pytest.approx(
            [np.mean(rank <= 10), np.mean(rank <= 100), np.mean(1 / rank)], rel=1e-12
        )
        assert result["ranked_events"] == len(rank)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("new_only", [False, True])
def test_ranks_equal_the_dense_ones(seed, new_only, monkeypatch):
    monkeypatch.setattr(rates, "_QUERIES_AT_ONCE", 7)
    monkeypatch.setattr(ranking, "_ROWS_AT_ONCE", 16)
    assert_ranks(*dense_queries.varied_case(seed), new_only)


def test_equal_scores_count_at_their_mean_rank():
    model = random_model(0, entities=230, dim=9, event_counts=np.arange(230) % 3)
    alike = np.arange(230) % 2
    names = ("base_rate", "self_excitation", "susceptibility", "influence")
    model = replace(model, **{name: getattr(model, name)[alike] for name in names})
    assert_ranks(model, random_events(0, entities=230, sequences=3), False)


def test_a_sample_is_seeded():
    model, events = dense_queries.varied_case(1)
    one, again, other = (
        lazymhp.evaluate(model, events, ranking=True, rank_sample=20, seed=seed) for seed in (1, 1, 2)
    )
    assert one.ranked_events == 20 < one.rankable_events
    assert one.mrr == again.mrr != other.mrr


def test_nothing_to_rank():
    with pytest.warns(lazymhp.LazyMHPWarning, match="nothing can be ranked"):
        result = lazymhp.evaluate(random_model(0), make_events([[("e0", 1), ("e1", 1)]]), ranking=True)
    assert (result.ranked_events, result.as_dict()["mrr"]) == (0, None)


@pytest.mark.parametrize("seed", range(6))
def test_the_fit_test_equals_the_dense_one(seed):
    model, events = dense_queries.varied_case(seed)
    gaps = dense_queries.rescaled_gaps(model, events)
    np.testing.assert_allclose(rescaled_gaps(model, align(model, events)), gaps, rtol=1e-9, atol=1e-13)
    with pytest.warns(lazymhp.LazyMHPWarning, match="same time as the one before"):
        result = lazymhp.evaluate(model, events, goodness_of_fit=True)
    expected = kstest(gaps, "expon")
    assert (result.ks_statistic, result.ks_p_value) == pytest.approx((expected.statistic, expected.pvalue))


def test_the_tied_share_counts_within_sequences():
    events = make_events([[("e0", 1), ("e1", 1), ("e1", 2)], [], [("e0", 2)]])
    with pytest.warns(lazymhp.LazyMHPWarning, match="25% of the events"):
        assert lazymhp.evaluate(random_model(0), events, goodness_of_fit=True).tied_share == 0.25


def test_the_fit_test_rejects_at_its_nominal_rate_and_rejects_a_wrong_decay():
    model = random_model(0)
    drawn = [lazymhp.simulate(model, sequences=300, duration=6, seed=seed) for seed in range(200)]

    def rejected(candidate, samples):
        return np.mean(
            [
                lazymhp.evaluate(candidate, one, goodness_of_fit=True, threads=1).ks_p_value < 0.05
                for one in samples
            ]
        )

    assert 0.015 <= rejected(model, drawn) <= 0.095
    for factor in (0.1, 10):
        assert rejected(replace(model, decays=model.decays * factor), drawn[:10]) == 1


def test_the_command_adds_the_keys_that_are_asked_for(tmp_path, capsys):
    files = [str(tmp_path / "model.parquet"), str(tmp_path / "events.parquet")]
    for part, path in zip(dense_queries.varied_case(0), files, strict=True):
        part.save(path)
    keys = []
    for flags in ([], ["--ranking"], ["--goodness-of-fit"]):
        assert run(["evaluate", *files, "--json", *flags]) == 0
        keys.append({"baseline_mrr", "ks_p_value"} & set(json.loads(capsys.readouterr().out)))
    assert keys == [set(), {"baseline_mrr"}, {"ks_p_value"}]
    assert run(["evaluate", *files, "--ranking", "--goodness-of-fit"]) == 0
    text = capsys.readouterr().out
    assert "by popularity" in text and "KS statistic" in text
    assert run(["evaluate", *files, "--new-only"]) == 2
