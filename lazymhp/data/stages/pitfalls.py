"""Warnings about data that is valid, but would mislead the model."""

import numpy as np

from ...errors import warn
from ...spelling import flag
from ...system.units import plural
from ..preprocess_options import PreprocessOptions
from .filters import Totals
from .timeline import Timeline

# These four thresholds are judgements, which trade false alarms against missed faults. This is the share of
# duplicate rows that earns a warning.
_MANY_DUPLICATES = 0.05
_STRAY_SHARE = 0.02  # at most this share of the times, at either end, counts as a few strays
_STRAY_GAP = 3  # strays lie beyond a gap of this many times the span of the other events
_WIDE_GAP = 10  # beyond a gap of this many times that span, up to half of the times are strays


def warn_of_pitfalls(
    totals: Totals, timeline: Timeline, options: PreprocessOptions, label: str, has_window_columns: bool
) -> None:
    """Warn of ties, duplicates, seed events, stray times and dates that were read as numbers."""
    if totals.rounded_to_ties:
        warn(
            f"{label}: {plural(totals.rounded_to_ties, 'time')} too close to the one before for float64 "
            "became ties. To keep them apart, subtract the first time from all."
        )
    totals.pitfalls.warn(label)
    expects_duplicates = options.drop_duplicates or options.has_counts
    if totals.duplicates >= _MANY_DUPLICATES * totals.rows and not expects_duplicates:
        warn(
            f"{label}: {totals.duplicates:,} of {plural(totals.rows, 'row')} are duplicates, equal in "
            f"sequence, entity and time, and count as events. Add {flag('drop_duplicates', True)} if they "
            "are not."
        )
    if totals.events == totals.sequences - totals.empty_sequences >= 20:
        warn(
            f"{label}: no sequence has two events, so no influence can be learned. "
            "Check which column is the sequence."
        )
    if totals.starting_at_zero == totals.sequences - totals.empty_sequences > 1:
        warn(
            f"{label}: every sequence starts at time 0, so times probably count from its first event. "
            f"Scoring that event would inflate the base rates. Add {flag('given_first', True)}."
        )
    sample = np.sort(np.concatenate([*totals.sample, [totals.first_time, totals.last_time]]))
    if len(sample) == totals.events + 2:
        sample = sample[1:-1]
    if not has_window_columns:
        _warn_of_strays(sample, timeline, label)
    if timeline.unit is None:
        _warn_of_dates_as_numbers(sample, label)


def _warn_of_strays(times: np.ndarray, timeline: Timeline, label: str) -> None:
    """Warn if a wide gap parts the earliest or latest of the sorted `times` from the rest."""
    if len(times) < 8:
        return
    few = max(1 + len(times) // 15 if len(times) < 45 else 3, int(_STRAY_SHARE * len(times)))
    span = times[-few - 1] - times[few]
    for side, outward in (("start", times[::-1]), ("end", times)):
        gaps = np.abs(np.diff(outward))
        is_gap = (np.arange(len(gaps)) >= len(gaps) - few) & (gaps > _STRAY_GAP * span) & (span > 0)
        subject = "a few stray times"
        if not is_gap.any() and len(times) >= 50:
            # Times in a second unit, or that lost a digit, are too many to stand out from the rest that way.
            inner_span = np.abs(outward[:-1] - outward[0])
            is_outer_half = np.arange(len(gaps)) >= len(gaps) // 2
            is_gap = is_outer_half & (gaps > _WIDE_GAP * inner_span) & (inner_span > 0)
            subject = f"stray times ({1 - (np.argmax(is_gap) + 1) / len(times):.0%} of all)"
        if is_gap.any() and getattr(timeline, side) is None:
            edge = timeline.show(outward[np.argmax(is_gap)])
            warn(
                f"{label}: {subject}, as far as {timeline.show(outward[-1])}, stretch the window, which "
                f"lowers every rate; the others {side} at {edge}. Correct them, or crop with {flag(side)}."
            )


def _warn_of_dates_as_numbers(times: np.ndarray, label: str) -> None:
    if times[0] > 30_000 and times[-1] < 55_000:
        warn(
            f"{label}: the times look like a spreadsheet's serial dates, and are kept as numbers. If they "
            f"are, add {flag('time_format', 'excel')}; if not, name their unit with {flag('time_unit')}."
        )
    for scale, pattern in ((1, "%Y%m%d"), (10**4, "%Y%m%d%H%M"), (10**6, "%Y%m%d%H%M%S")):
        if times[0] >= 1900_00_00 * scale and times[-1] < 2100_00_00 * scale and (times % 1 == 0).all():
            month, day = times // scale // 100 % 100, times // scale % 100
            if ((month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)).all():
                warn(
                    f"{label}: the times look like dates without separators, and are kept as numbers. "
                    f"If they are dates, add {flag('time_format', pattern)}."
                )
