"""Drawing events from a model."""

import math

import numpy as np

from ...columns.arrays import take_names, text_array
from ...columns.checks import unchecked
from ...errors import warn
from ...events import Events
from ...kernels.simulation import Sampler
from ...model import Model, recorded
from ...scoring.adjacency.operator import Adjacency
from ...scoring.stability import is_unstable
from ...spelling import flag
from ...system.machine import require_memory, thread_count
from ...system.progress import Reporter, Status, stage
from ...system.units import parse_duration, plural
from ..arguments import NO_CAP, check_counts, kernel_seed
from ..origin import Duration
from .branching import Samplers, background_events, draw_hidden

# Memory at the peak, writing included.
_BYTES_AN_EVENT = 40
_BYTES_A_SEQUENCE = 150
_BACKGROUND_IN_TASK = 30_000  # events; each task has a seed, so changing this changes what a seed draws


@stage("simulating")
def simulate(
    model: Model,
    *,
    sequences: int | None = None,
    duration: Duration = None,
    seed: int = 0,
    new_only: bool = False,
    max_events: int | None = None,
    threads: int | None = None,
) -> Events:
    """Draw independent sequences of events from a model.

    Parameters
    ----------
    model : Model
        The model to draw from.
    sequences : int, optional
        How many sequences. By default, as many as the model was trained on.
    duration : float, str or timedelta, optional
        The length of each window: a number in the model's unit, or a duration such as "2d". By default, the
        mean length in training.
    seed : int, default 0
        The same seed gives the same events, on any number of threads.
    new_only : bool, default False
        Let an entity act at most once in a sequence.
    max_events : int, optional
        End a sequence, and its window, at so many events. By default only a model that can explode has a cap.
    threads : int, optional
        By default, all available cores.

    Returns
    -------
    Events
        The sequences "s0", "s1" and so on. They start at 0, or where the training windows did if the model's
        background varies with time.
    """
    check_counts({"sequences": sequences, "max_events": max_events})
    threads = thread_count(threads)
    default_sequences, default_duration = _training_size(model)
    sequences = sequences or default_sequences
    duration = default_duration if duration is None else parse_duration(duration, model.time_unit, "duration")
    _require_memory(sequences * _BYTES_A_SEQUENCE, plural(sequences, "sequence"))
    terms, start = model.terms, _window_start(model)
    calendar = terms.backgrounds.terms[0]
    new_only = new_only or bool(terms.risk_set)
    background = background_events(model, np.array([start]), duration, new_only)
    expected = sequences * min(background, max_events or math.inf)
    _require_memory(expected * _BYTES_AN_EVENT, f"about {expected:.3g} background events")
    adjacency = Adjacency(model)
    unstable = not new_only and is_unstable(adjacency)
    cap = max_events or (max(1000, 2_000_000 // sequences, int(10 * background)) if unstable else NO_CAP)
    if terms.can_explode and cap == NO_CAP and not new_only:
        cap = max(2000, 10_000_000 // sequences, int(100 * background))

    with Samplers(adjacency, cap, new_only, threads) as samplers, stage("drawing") as report:
        hidden = draw_hidden(model, kernel_seed(seed), sequences)
        offsets, rows, time, classes = _draw(samplers, hidden, start, duration, background, seed, report)
    time += start
    end = np.full(sequences, start + duration)
    capped = np.diff(offsets) == cap
    end[capped] = time[offsets[1:][capped] - 1]
    if capped.any():
        warn(
            ("the model is unstable (its spectral radius is 1 or more), and " if unstable else "")
            + f"{np.count_nonzero(capped):,} of {plural(sequences, 'sequence')} stopped at the cap of "
            f"{plural(cap, 'event')}. Their windows end there. {flag('max_events')} sets the cap."
        )
    elif unstable:
        warn(f"the model is unstable, but no sequence reached the cap of {plural(cap, 'event')}.")
    present = np.zeros(model.n_entities, bool)
    present[rows] = True
    return unchecked(
        Events,
        entity_names=take_names(model.entity_names, np.flatnonzero(present)),
        sequence_names=text_array(f"s{h}" for h in range(sequences)),
        offsets=offsets,
        entity=(np.cumsum(present, dtype=np.int32) - 1)[rows],
        time=time,
        start=np.full(sequences, start),
        end=end,
        time_unit=model.time_unit,
        source="the simulated events",
        dates=bool(calendar and recorded(model.metadata, "data", "dates", kind=bool)),
        time_zone=getattr(calendar, "time_zone", None),
        **terms.simulated_fields(np.random.default_rng([seed, 2]), classes),
    )


def _window_start(model: Model) -> float:
    if not (product := model.terms.backgrounds).terms[0]:
        return 0.0
    start = recorded(model.metadata, "data", "start")
    return float(start) if start is not None and math.isfinite(start) else float(product.calendar.origins[0])


def _draw(
    samplers: Samplers,
    hidden: tuple[np.ndarray, np.ndarray],
    start: float,
    duration: float,
    background: float,
    seed: int,
    report: Reporter,
) -> tuple[np.ndarray, ...]:
    """Return the offsets, model rows, times and combined classes of one sequence for each `hidden` frailty
    and topic.

    `background` is the number of background events that a sequence expects, which sizes the tasks.
    """
    sequences = len(hidden[0])
    firsts = range(0, sequences, max(1, int(_BACKGROUND_IN_TASK / (1 + background))))
    seeds = np.random.SeedSequence(kernel_seed(seed)).generate_state(len(firsts), np.uint64).tolist()
    parts: list[tuple[np.ndarray, ...]] = []
    drawn = 0

    def check_memory(more: int) -> None:
        events, finished = drawn + more, min(len(parts) * firsts.step, sequences)
        report(Status("drawing", finished, sequences, " sequences", plural(events, "event")))
        _require_memory(events * _BYTES_AN_EVENT, f"over {plural(events, 'event')}")

    def draw(sampler: Sampler, task: int) -> tuple[np.ndarray, ...]:
        frailties, topics = (x[firsts[task] : firsts[task] + firsts.step] for x in hidden)
        return sampler.sequences(frailties, topics, start, duration, seeds[task], check_memory)

    for part in samplers.map(draw, range(len(firsts))):
        parts.append(part)
        drawn += len(part[1])
        check_memory(0)
    lengths, *drawn_events = map(np.concatenate, zip(*parts, strict=True))
    return np.append(0, np.cumsum(lengths)), *drawn_events


def _training_size(model: Model) -> tuple[int, float]:
    """The sequences and their mean length in training; else a size with about five background events each."""
    sequences = recorded(model.metadata, "data", "sequences")
    if type(sequences) is int and sequences > 0 and model.observed_time:
        return sequences, model.observed_time / sequences
    rate = float(model.base_rate.sum())
    duration = float(f"{5 / rate:.3g}") if rate > 1e-300 else 1.0
    return min(max(2000, 10 * model.n_entities), 500_000), duration


def _require_memory(size: float, what: str) -> None:
    fix = f"Lower {flag('sequences')} or {flag('duration')}, or set {flag('max_events')}."
    require_memory(size, f"simulating {what}", fix)
