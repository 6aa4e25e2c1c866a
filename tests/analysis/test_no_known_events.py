"""Questions about events of which the model can score none."""

import numpy as np
import pytest
from builders import make_events
from dense_terms import EACH_AND_ALL, model_with, sequences

import lazymhp

pytestmark = [
    pytest.mark.filterwarnings("ignore::lazymhp.LazyMHPWarning"),
    pytest.mark.parametrize("names", [[], *EACH_AND_ALL], ids=",".join),
    pytest.mark.parametrize(
        "sequence", [[("x", 6), ("y", 7)], [], [("e0", 1), ("e1", 2)]], ids=["unseen", "empty", "history"]
    ),
]


def test_before_any_known_event_only_the_background_acts(names, sequence):
    model, events = model_with(names, 0), make_events([sequence], start=5)
    found = lazymhp.predict(model, events, at=0.5, horizon=2).sort_by("entity")
    assert found["entity"].to_pylist() == model.entities
    (empty,), expected = sequences(model, make_events([[], [("e0", 6)]], start=5))[:1], 0
    for probability, own in empty.by_topic(0.5):
        mean, sizes = np.array([own.background_between(x, 0.5, 2.5) for x in own.entities]), model.terms.sizes
        if "once" in names:  # the chance of any event
            mean = 1 - ((1 + mean / sizes.shape) ** -sizes.shape if sizes else np.exp(-mean))
        expected += probability * mean
    np.testing.assert_allclose(found["expected_direct_events"], expected, rtol=1e-6)


def test_questions_that_need_no_scored_event_are_answered(names, sequence):
    model, events = model_with(names, 0), make_events([sequence], start=5)
    assert len(lazymhp.attribute(model, events)) == 0
    for table in (
        lazymhp.predict(model, events),
        lazymhp.forecast(model, events, horizon=1, draws=20),
        lazymhp.intensity(model, events),
    ):
        figures = [column.to_numpy() for column in table.columns if column.type == "double"]
        assert len(table) and figures and np.isfinite(figures).all()


def test_scores_and_evidence_are_refused(names, sequence):
    model, events = model_with(names, 0), make_events([sequence], start=5)
    with pytest.raises(lazymhp.LazyMHPError, match="no event to score"):
        lazymhp.evaluate(model, events, ranking=True, next=True, goodness_of_fit=True)
    with pytest.raises(lazymhp.LazyMHPError, match="no event of the model's entities"):
        lazymhp.influence(model, events=events)
    with pytest.raises(lazymhp.LazyMHPError, match="no event of the model's entities"):
        lazymhp.plot(model, "links", events)
