"""The float32 tables that the kernels work on: aligned, padded, and on huge pages where there are any."""

import itertools
import math
import mmap
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..model import entity_tables, table_columns
from ..terms.combination import NO_TERMS, Terms

LINE = 16  # floats in a cache line, and in the widest vector
_SLACK = 256  # bytes that a kernel may read past the end of an array
_HUGE_PAGE = 1 << 21  # bytes, as on x86-64 Linux
# Tables that start at the same place in a page would compete for the same cache sets, row by row.
# The step is a page and nine cache lines.
_STAGGERS = itertools.cycle(range(0, 8 * 4672, 4672))


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def zeros(shape: int | tuple[int, ...], dtype: DTypeLike = np.float32) -> np.ndarray:
    """Allocate zeros that start on a cache line, and that a kernel may read a little past their end."""
    count = shape if isinstance(shape, int) else math.prod(shape)
    size = count * np.dtype(dtype).itemsize + _SLACK
    if size < _HUGE_PAGE // 2:
        memory, boundary, stagger = np.zeros(size + 4 * LINE, np.uint8), 4 * LINE, 0
    else:
        boundary, stagger = _HUGE_PAGE, next(_STAGGERS)
        try:
            pages = mmap.mmap(-1, round_up(size + stagger, boundary) + boundary, mmap.MAP_PRIVATE)
        except OSError:
            raise MemoryError from None
        memory = np.frombuffer(pages, np.uint8)
        with suppress(AttributeError, OSError):  # a last page that is mostly empty stays small
            used = -memory.__array_interface__["data"][0] % boundary + stagger + size
            pages.madvise(mmap.MADV_HUGEPAGE, 0, min(used + boundary // 4, len(pages)))
    first = -memory.__array_interface__["data"][0] % boundary + stagger
    return memory[first : first + size - _SLACK].view(dtype).reshape(shape)


def row_ranges(rows: int, threads: int) -> np.ndarray:
    """Return bounds that share the rows among threads, in several ranges each that start on cache lines."""
    step = max(4 * LINE, round_up(-(-rows // (4 * threads)), LINE))
    return np.append(np.arange(0, rows, step), rows)


@dataclass(frozen=True, eq=False)
class Shape:
    """The sizes of a model's tables. `Shape` in kernels/vector/simd.pxi mirrors it."""

    factor_timescale: np.ndarray  # int32, the block of each factor
    timescales: int

    @cached_property
    def dim(self) -> int:
        return len(self.factor_timescale)

    @cached_property
    def stride(self) -> int:
        """The length of a table's row: whole cache lines, but for the smallest and the default."""
        return round_up(self.dim, 8 if self.dim <= 8 or 48 < self.dim <= 56 else LINE)

    @cached_property
    def width(self) -> int:
        """The length of a vector that has a value for each factor."""
        return round_up(self.dim, LINE)

    @cached_property
    def lane_block(self) -> np.ndarray:
        """The timescale of each factor, padded with zeros to `width`."""
        lanes = np.zeros(self.width, np.int32)
        lanes[: self.dim] = self.factor_timescale
        return lanes

    @cached_property
    def padded_timescales(self) -> int:
        return round_up(self.timescales, 8)

    @cached_property
    def block_lanes(self) -> tuple[np.ndarray, np.ndarray]:
        """A mask of each timescale's factors (K × width), and its first factor and their end (K × 2)."""
        lanes, timescales = np.zeros((self.timescales, self.width), np.float32), np.arange(self.timescales)
        lanes[self.factor_timescale, np.arange(self.dim)] = 1
        return lanes, np.searchsorted(self.factor_timescale, timescales[:, None] + [0, 1])

    @property
    def row_bytes(self) -> int:
        """The bytes that one entity takes in one set of tables."""
        return 4 * sum(map(math.prod, table_columns(self.stride, self.timescales).values()))

    def by_timescale(self, by_factor: np.ndarray) -> np.ndarray:
        """Sum a value for each factor (dim) into one for each timescale (K)."""
        return np.bincount(self.factor_timescale, by_factor, self.timescales)


@dataclass(eq=False)
class Tables:
    """A value for each parameter but the decays. `Tables` in kernels/vector/simd.pxi mirrors it.

    Rows are padded to a multiple of 16, and columns with zeros.
    """

    base_rate: np.ndarray  # rows
    self_excitation: np.ndarray  # rows × K
    susceptibility: np.ndarray  # rows × stride
    influence: np.ndarray  # rows × stride

    def arrays(self) -> tuple[np.ndarray, ...]:
        return tuple(entity_tables(self).values())

    def used(self, shape: Shape, rows: int) -> "Tables":
        """Views without the padding."""
        sizes = table_columns(shape.dim, shape.timescales)
        return Tables(*(getattr(self, name)[tuple(map(slice, (rows, *sizes[name])))] for name in sizes))

    def named(self, prefix: str) -> dict[str, np.ndarray]:
        """Views of every array, for a solver's state."""
        return {
            f"{prefix}.{name}": array for name, array in vars(self).items() if isinstance(array, np.ndarray)
        }

    def fill_from(self, state: Mapping[str, np.ndarray], prefix: str) -> None:
        for name, array in self.named(prefix).items():
            array[...] = state[name]


# "fixed": s, u, v, the decays and the multipliers stay as they are between such sweeps. "none": they are left
# out.
Excitation = Literal["fitted", "fixed", "none"]


class TermSweepInputs(NamedTuple):
    """The inputs of a sweep with terms that depend on all the rows, so that no worker can compute them."""

    rows: np.ndarray  # for each entity: its `component_columns`, then out
    penalty_shares: np.ndarray  # for each entity: `RiskSet.penalty_shares`
    mode_totals: np.ndarray  # `BackgroundProduct.totals`
    excitation: Excitation


@dataclass(eq=False)
class Parameters(Tables):
    """A model while it is fitted. Rates and decays are in the problem's time unit."""

    decays: np.ndarray  # float64, K
    terms: Terms = NO_TERMS  # their times are in the data's unit
    sweep_inputs: TermSweepInputs | None = None

    def state(self, prefix: str) -> dict[str, np.ndarray]:
        return self.named(prefix) | self.terms.state(prefix)

    def restore(self, state: Mapping[str, np.ndarray], prefix: str) -> None:
        self.fill_from(state, prefix)
        self.terms = self.terms.restored(state, prefix)


def new_tables(shape: Shape, rows: int) -> Tables:
    sizes = table_columns(shape.stride, shape.timescales).values()
    return Tables(*(zeros((round_up(rows, LINE), *columns)) for columns in sizes))


def new_parameters(shape: Shape, rows: int) -> Parameters:
    return Parameters(**vars(new_tables(shape, rows)), decays=np.ones(shape.timescales))
