"""Checks of the counts and seeds that the analyses take."""

import numpy as np

from ..errors import SettingError
from ..spelling import flag

NO_CAP = 2**62  # a count that is never reached, and still fits in an int64


def kernel_seed(seed: int) -> int:
    """Spread a user's seed over 64 bits, so that the random streams of neighbouring seeds are unrelated."""
    if seed < 0:
        raise SettingError(f"{flag('seed', seed)}: give a whole number that is not negative.")
    return int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])


def check_counts(counts: dict[str, int | None]) -> None:
    """Refuse any of these options, given by name, that is neither None nor a positive whole number."""
    for option, count in counts.items():
        if count is not None and not (isinstance(count, int | np.integer) and 1 <= count <= NO_CAP):
            raise SettingError(f"{flag(option, count)}: give a whole number from 1 to {NO_CAP:.0e}.")


def check_top(top: int) -> None:
    if top < 1:
        raise SettingError(f"{flag('top', top)}: give a number from 1 up.")
