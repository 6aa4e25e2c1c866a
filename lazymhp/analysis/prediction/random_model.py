"""The model that `lazymhp simulate` draws from when it is given none."""

from dataclasses import replace

import numpy as np

from ...columns.arrays import text_array
from ...model import Model
from ...scoring.adjacency.operator import Adjacency
from ...scoring.stability import spectral_radius
from ...spelling import flag
from ...system.machine import require_memory
from ...system.units import plural
from ..arguments import check_counts

_TOPICS = ("astronomy", "baking", "chess", "cycling", "films", "gardening", "jazz", "travel")


def community_model(entities: int, seed: int) -> Model:
    """A random model of people who share links within eight topics, each of which also stirs the next.

    Names give the topic, so that what a fit recovers can be checked by eye.
    """
    check_counts({"entities": entities})
    require_memory(400.0 * entities, f"a model of {plural(entities, 'entity')}", f"Lower {flag('entities')}.")
    random = np.random.default_rng([seed, 1])
    topics = min(len(_TOPICS), max(1, entities // 4))
    everyone = np.arange(entities)
    topic = everyone % topics
    activity, reach = random.lognormal(0, 0.8, (2, entities))
    u, v = np.zeros((2, entities, topics), np.float32)
    u[everyone, topic] = activity
    u /= u.sum(axis=0, dtype=np.float64)
    # Scaled within each topic, so that no topic's cascades drown out the others'.
    v[everyone, topic] = reach / np.bincount(topic, reach * u[everyone, topic])[topic]
    bridges = everyone[random.random(entities) < 0.2]
    v[bridges, (topic[bridges] + 1) % topics] += 0.6
    width = len(str((entities - 1) // topics + 1))
    model = Model(
        entity_names=text_array(f"{_TOPICS[x % topics]}-{x // topics + 1:0{width}}" for x in range(entities)),
        base_rate=activity / activity.sum() * 5 / 168,
        self_excitation=random.gamma(2, 0.05, (entities, 1)).clip(max=0.5),
        susceptibility=u,
        influence=v,
        decays=np.array([0.5]),
        factor_timescale=np.zeros(topics, np.int32),
        time_unit="hours",
    )
    scale = 0.75 / spectral_radius(Adjacency(model))
    return replace(model, self_excitation=model.self_excitation * scale, influence=v * np.float32(scale))
