from typing import Any

from numpy import ndarray as Array

BREAKPOINT_SIZE: int
PARAMETER_RANGE: tuple[float, float]

class Walker:
    rates_only: bool
    def __init__(self, shape: Any, stream: Any, gains: Any, scratch: Array, threads: int) -> None: ...
    @staticmethod
    def scratch_size(shape: Any) -> int: ...
    def begin(self, parameters: Any, decays: Array, held_out_buckets: int) -> None: ...
    def totals(self) -> tuple[float, float, float, Array, Array]: ...
    def whole_sequences(self, tiles: Array, events: Array, repeats: Array, sequences: Array) -> None: ...
    def use_terms(self, arrays: Any) -> None: ...
    @staticmethod
    def record_size(shape: Any) -> int: ...
    def frailties_of_pieces(self, events: Array, sequences: Array) -> None: ...
    def chains(self, forward: bool, repeats: Array) -> None: ...
    def first_states(self, forward: bool, events: Array) -> Array: ...
    def pieces(self, forward: bool, events: Array, received: Array) -> None: ...

def merge_thread_rows(
    shape: Any, gains: Any, entity_sums: Array, bounds: Array, rows: Array, slots: Array, threads: int
) -> None: ...
def clear(gains: Any, rows: int, threads: int) -> None: ...
def expose(spans: Any, decays: Array, timescales: int, exposure: Any, threads: int) -> None: ...
def summarise(
    shape: Any,
    parameters: Any,
    mass: Array,
    share: Array,
    background_events: Array,
    bounds: Array,
    threads: int,
) -> Array: ...
def draw_rows(
    shape: Any, table: Array, keys: Array, scales: Array, stream: int, terms: int, threads: int
) -> None: ...
def update_tables(
    problem: Any,
    point: Any,
    fitted: Any,
    sweep: Any,
    totals: Any,
    counts: Any,
    rates: Any,
    extrapolation: Any,
) -> Array: ...
def copy_steps(point: Array, fitted: Array, result: Array, bounds: Array, threads: int) -> None: ...
def derive_rows(
    shape: Any, parameters: Any, mix: Array | None, bounds: Array, rows: Array, threads: int
) -> None: ...
def collect(
    entity_sums: Array,
    padded: int,
    bounds: Array,
    modes: Array,
    background_events: Array,
    exposure: Any,
    threads: int,
) -> None: ...
def add_link_rates(walker: Walker, matches: Any, links: Any, chains: Array) -> None: ...
def link_gains(
    walker: Walker, matches: Any, links: Any, chains: Array, learns: bool
) -> tuple[Array, ...]: ...
def find_candidates(
    walker: Walker,
    shares: Array,
    trial: Array,
    before: Array,
    by_target: Array,
    offsets: Array,
    bounds: Array,
    least: tuple[float, float],
) -> tuple[Array, Array]: ...
