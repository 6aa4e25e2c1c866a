"""From a solver's name to the solver."""

from .em import EM
from .loop import Solver
from .problem import Problem
from .source import Data
from .tables import Parameters


def make_solver(problem: Problem, data: Data, start: Parameters) -> Solver:
    return EM(problem, data.sweeper(problem), start)
