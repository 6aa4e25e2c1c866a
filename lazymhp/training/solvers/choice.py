"""From a solver's name to the solver."""

from ...errors import SettingError
from ..local_data import Data, LocalData
from ..loop import Solver
from ..parameters import Parameters
from ..problem import Problem
from .em import EM


def make_solver(problem: Problem, data: Data, start: Parameters) -> Solver:
    """The solver takes `start` over. The paper's two are imported late, so that EM never waits for them."""
    if problem.settings.solver == "lbfgs":
        from .lbfgs import LBFGS

        return LBFGS(problem, data.sweeper(problem), start)
    if problem.settings.solver == "adam":
        from .adam import Adam

        if not isinstance(data, LocalData):
            raise SettingError("--solver adam needs all events in one process. Use --solver em or lbfgs.")
        return Adam(problem, data.events, start)
    return EM(problem, data.sweeper(problem), start)
