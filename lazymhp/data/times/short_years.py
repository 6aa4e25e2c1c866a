"""Doubts about dates with two-digit years, which only the whole column can raise."""

import numpy as np

from ...spelling import flag
from .dates import Dates

_FIRST_DOUBTFUL_YEAR = 2030  # from here on, a spreadsheet means the century before
_LATE_DAY_AS_YEAR = 2028  # every month has a 28th, so days that are taken for years reach this one
# Thresholds on `stretch`. They are judgements, which trade false alarms against misread dates.
_STRETCH_TO_REFUSE = 4
_STRETCH_TO_WARN = 1.1


class ShortYears:
    """Watches a column in which `24/01/05` is read as a day in 2005, though it may be one in 2024."""

    def __init__(self) -> None:
        self.may_be_year_first = True
        self.as_read, self.year_first = [np.inf, -np.inf], [np.inf, -np.inf]  # the first and last instant
        self.latest_year = 0

    def observe(self, dates: Dates, seconds: np.ndarray, exists: np.ndarray) -> None:
        is_short = exists & (dates.parts["is_short"] > 0)
        self.latest_year = max(self.latest_year, int(dates.parts["year"].max(where=is_short, initial=0)))
        self.may_be_year_first = self.may_be_year_first and bool(dates.fits_year_first()[exists].all())
        if not self.may_be_year_first or not exists.any():
            return
        others = dates.year_first().instants(day_first=False)[0]
        for bounds, instants in ((self.as_read, seconds[exists]), (self.year_first, others[exists])):
            bounds[:] = min(bounds[0], instants.min()), max(bounds[1], instants.max())

    def stretch(self) -> float:
        """Return the dates' span as read over their span with the year first, or 0 if that cannot be."""
        if not self.may_be_year_first or self.as_read[0] > self.as_read[1]:
            return 0.0
        return (self.as_read[1] - self.as_read[0]) / max(self.year_first[1] - self.year_first[0], 86400)

    def is_ambiguous(self) -> bool:
        """Whether days were probably taken for years, which spreads a few months over three decades."""
        return self.stretch() > _STRETCH_TO_REFUSE and self.latest_year >= _LATE_DAY_AS_YEAR

    def caution(self) -> str | None:
        if self.stretch() > _STRETCH_TO_WARN:
            return (
                "the dates are read as ending in a two-digit year, but may begin with it. "
                f"If they do, add {flag('time_format', 'year-first')}."
            )
        if self.latest_year >= _FIRST_DOUBTFUL_YEAR:
            return (
                f"a two-digit year is read as {self.latest_year}. If it is {self.latest_year - 100}, "
                "save the dates with four-digit years."
            )
        return None
