"""The likelihood against another library's. tick is large, so only `make test-tick` runs this."""

import dense
import numpy as np
import pytest
from builders import make_events, random_model
from tick.hawkes import ModelHawkesExpKernLogLik

import lazymhp


@pytest.mark.parametrize("seed", range(5))
def test_it_agrees_with_tick(seed):
    model, rng = random_model(seed, timescales=1), np.random.default_rng(seed)
    drawn = [[np.sort(np.round(rng.uniform(0.1, 9.9, 5), 1)) for _ in range(6)] for _ in range(4)]
    peer = ModelHawkesExpKernLogLik(float(model.decays[0])).fit(drawn, end_times=np.full(4, 10.0))
    loss = peer.loss(np.concatenate([model.base_rate, dense.adjacency(model)[0].ravel()]))
    events = make_events([[(f"e{x}", time) for x in range(6) for time in one[x]] for one in drawn])
    expected = -events.n_events * loss - 6 * 40.0  # tick leaves out entities × observed time
    assert lazymhp.evaluate(model, events).log_likelihood == pytest.approx(expected, rel=1e-9)
