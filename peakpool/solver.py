"""The two ways in which a model reaches HiGHS: through cvxpy, and in the hot loops directly."""

import threading
from collections.abc import Sequence
from contextlib import AbstractContextManager

import cvxpy as cp
import highspy

from peakpool.errors import InfeasibleError, SolveError

_cvxpy_turn = threading.RLock()


def modelling() -> AbstractContextManager[bool]:
    """The lock inside which models are built and solved, as cvxpy is not thread-safe."""
    return _cvxpy_turn


def minimise(
    objective: cp.Expression,
    constraints: Sequence[cp.Constraint],
    time_limit_s: float | None = None,
    **highs_options: float | str,
) -> float:
    """Return the optimum and leave the solution in the variables. Anything short of optimal raises."""
    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    data, chain, inverse = problem.get_problem_data(cp.HIGHS)
    options = _options(time_limit_s, highs_options)
    _cvxpy_turn.release()  # HiGHS is thread-safe, and takes nearly all of the time
    try:
        result = chain.solve_via_data(problem, data, solver_opts=options)
    finally:
        _cvxpy_turn.acquire()
    require_optimal(result["model_status"])
    problem.unpack_results(result, chain, inverse)
    return float(problem.value)


def new_highs(time_limit_s: float | None = None, **highs_options: float | str) -> highspy.Highs:
    """A silent solver for one thread. The time limit is for all of its runs together."""
    highs = highspy.Highs()
    for name, value in {"output_flag": False, **_options(time_limit_s, highs_options)}.items():
        highs.setOptionValue(name, value)
    return highs


def require_optimal(model_status: str) -> None:
    status = model_status.removeprefix("k")
    if status != "Optimal":
        error = InfeasibleError if "Infeasible" in status else SolveError
        raise error(f"HiGHS ended with the status {status}, not Optimal, so its result was not used.")


def _options(time_limit_s: float | None, highs_options: dict[str, float | str]) -> dict[str, float | str]:
    # The fan-out supplies the parallelism, and HiGHS fails if its thread count changes within a process.
    limit = {} if time_limit_s is None else {"time_limit": float(time_limit_s)}
    return {"threads": 1, **limit, **highs_options}
