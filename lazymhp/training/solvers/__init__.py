"""The ways from a sweep to better parameters (docs/solvers.md)."""

from importlib import import_module

from ..local_data import Data
from ..loop import Solver
from ..parameters import Parameters
from ..problem import Problem


def make_solver(problem: Problem, data: Data, start: Parameters) -> Solver:
    """The `Solver` of the module that the settings name, which takes `start` over."""
    name = "term_em" if problem.has_terms else problem.settings.solver
    return import_module(f".{name}", __name__).SOLVER(problem, data, start)
