"""`marks`: a large quake or a large trade triggers more. Marks are given, and not scored.

Numbers fall into bins, and each common name is a class. The last class has the events with another name or no
mark.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pyarrow as pa

from ..columns.arrays import find_names, text_array
from ..columns.checks import WEIGHT, Invalid, bounded, numbers
from ..errors import LazyMHPError, warn
from ..events import Events
from ..spelling import command, flag
from .roles.source_multiplier import ClassRule, SourceMultiplier
from .term import TermInputs

_MOST_NAMES = 63  # bounds the classes, whose sums each thread keeps in its cache
_FEW_VALUES = 16  # so few numbers get a class each
_LEAST_IN_TAIL = 16  # events in the outermost bin, whose multiplier they must fix
_EXAMPLES = 32  # marks kept for each bin, for the simulation to draw from


@dataclass(frozen=True, eq=False)
class Marks(SourceMultiplier):
    name = "marks"
    meaning = "an event's effect depends on its mark"
    prior_count = 1.0  # a rare class may well trigger a hundred times as much

    names: list[str] | None  # None for numbers
    edges: np.ndarray  # class c has the numbers above edges[c − 1], up to edges[c]
    shares: np.ndarray  # of the training events, for each class
    examples: np.ndarray  # for each bin, evenly spaced quantiles of its training marks

    @classmethod
    def suits(cls, data: TermInputs) -> bool:
        marks = data.marks
        return marks is not None and (any(marks) if isinstance(marks, list) else not np.isnan(marks).all())

    @classmethod
    def provenance(cls, data: TermInputs) -> dict[str, Any]:
        return {"marks": f"{data.marks_fingerprint:016x}"}

    @classmethod
    def initial(cls, data: TermInputs, entities: int, timescales: int) -> Self:
        marks, names = data.marks, None
        edges, examples = np.empty(0), np.empty((0, 1))
        if isinstance(marks, list):
            common = sorted(Counter(filter(None, marks)).items(), key=lambda item: (-item[1], item[0]))
            names, counts = [name for name, _ in common[:_MOST_NAMES]], [n for _, n in common[:_MOST_NAMES]]
        elif marks is not None and len(known := np.sort(marks[~np.isnan(marks)])):
            bins = np.split(known, np.searchsorted(known, edges := _bin_edges(known), "right"))
            counts = list(map(len, bins))
            examples = np.array(
                [x[((np.arange(_EXAMPLES) + 0.5) * len(x) / _EXAMPLES).astype(int)] for x in bins]
            )
        if marks is None or not (names or len(examples)):
            raise LazyMHPError(
                f"{data.source}: the events have no marks, which the term `marks` needs. Name their "
                f"column with {command('preprocess', mark_col=...)}, or leave `marks` out of "
                f"{flag('terms')}."
            )
        shares = np.array([*counts, len(marks) - sum(counts)]) / len(marks)
        return cls(np.ones((len(shares), timescales)), names, edges, shares, examples)

    def warm_started(self, old: Self, old_rows: np.ndarray) -> Self:
        if (self.names is None) != (old.names is None):
            return self
        names = None if self.names is None else text_array(self.names)
        marks = np.median(self.examples, axis=1) if names is None else np.arange(len(names), dtype=float)
        return replace(
            self, multipliers=old.multipliers[old._classes(np.append(marks, np.nan), names)].clip(1e-6, 1e6)
        )

    def checked(self, entities: int, timescales: int) -> Self:
        term = super().checked(entities, timescales)
        known, names = len(term.multipliers) - 1, self.names
        if names is not None and not (isinstance(names, list) and list(map(type, names)) == [str] * known):
            raise Invalid("`marks` must have one name for each row of multipliers but the last")
        bins = known if names is None else 0
        edges = numbers(self.edges, "edges", np.float64, max(bins - 1, 0), signed=True)
        shares = bounded(self.shares, "shares", WEIGHT, np.float64, known + 1)
        examples: Any = self.examples if bins else np.empty((0, 1))
        examples = numbers(examples, "examples", np.float64, bins, None, signed=True)
        if not (known and shares.any() and examples.shape[1] and (np.diff(edges) > 0).all()):
            raise Invalid("`marks` must have rising `edges`, some `shares`, and `examples` for each bin")
        return replace(term, edges=edges, shares=shares, examples=examples)

    def classes_of(self, events: Events) -> np.ndarray:
        if events.mark is None or (np.isnan(events.mark).all() and events.n_events):
            return np.full(events.n_events, len(self.multipliers) - 1, np.int32)
        if (self.names is None) != (events.mark_names is None) and events.n_events:
            ours, theirs = ("numbers", "names") if self.names is None else ("names", "numbers")
            raise LazyMHPError(
                f"{events.source}: its marks are {theirs}, and the model's are {ours}. "
                f"Check {command('preprocess', mark_col=...)}."
            )
        return self._classes(events.mark, events.mark_names)

    def _classes(self, marks: np.ndarray, names: pa.Array | None) -> np.ndarray:
        other, is_known = len(self.multipliers) - 1, ~np.isnan(marks)
        classes = np.full(len(marks), other, np.int32)
        if names is None:
            classes[is_known] = np.searchsorted(self.edges, marks[is_known])
        else:
            found = find_names(names, text_array(self.names or []))
            classes[is_known] = np.where(found < 0, other, found)[marks[is_known].astype(np.intp)]
        return classes

    def warn_of_missing_input(self, has_marks: bool, source: str) -> None:
        if not has_marks:
            warn(
                f"{source}: the model uses marks, and these events have none, so each counts as if its mark "
                f"were missing. Name their column with {command('preprocess', mark_col=...)}."
            )

    def class_rule(self) -> ClassRule:
        totals = np.cumsum(self.shares)
        return ClassRule("draw", totals[:-1], totals[-1])

    def class_names(self) -> list[str]:
        if self.names is not None:
            return [*(f"mark {name}" for name in self.names), "any other mark, or none"]
        if (self.examples == np.append(self.edges, self.examples[-1, 0])[:, None]).all():
            spans = _distinct_texts(self.examples[:, 0])
        else:
            edges = _distinct_texts(self.edges)
            lows, highs = ["", *(f"above {x}" for x in edges)], [*(f"up to {x}" for x in edges), ""]
            spans = [f"{low} {high}".strip() or "given" for low, high in zip(lows, highs, strict=True)]
        return [*(f"mark {span}" for span in spans), "no mark"]

    def simulated_fields(self, random: np.random.Generator, classes: np.ndarray) -> dict[str, Any]:
        if self.names is not None:
            return {
                "mark": np.where(classes < len(self.names), classes, np.nan),
                "mark_names": text_array(self.names),
            }
        examples = np.pad(self.examples, ((0, 1), (0, 0)), constant_values=np.nan)
        return {"mark": examples[classes, random.integers(examples.shape[1], size=len(classes))]}


def _bin_edges(ascending: np.ndarray) -> np.ndarray:
    """The edges of eighths, and then of halves of the upper tail, where a few events may do most of the
    triggering.
    """
    edges = np.unique(ascending)
    if len(edges) > _FEW_VALUES:
        halvings = np.arange(4, min(13, (len(ascending) // _LEAST_IN_TAIL).bit_length()))
        levels = np.append(np.arange(1, 8) / 8, 1 - 0.5**halvings)
        edges = np.unique(ascending[(levels * len(ascending)).astype(int)])
    return edges[edges < ascending[-1]]


def _distinct_texts(values: np.ndarray) -> list[str]:
    """The numbers with four significant digits, or as many more as it takes to tell them apart."""
    for digits in range(4, 18):
        texts = [f"{float(f'{value:.{digits}g}'):.{max(digits, 12)}g}" for value in values]
        if len(set(texts)) == len(texts):
            break
    return texts
