"""The one way in which a model reaches HiGHS."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import cvxpy as cp

from peakpool.errors import InfeasibleError, SolveError

_cvxpy_turn = threading.RLock()


@contextmanager
def modelling() -> Iterator[None]:
    """Build and solve models inside this. cvxpy is not thread-safe, so threads take turns at it."""
    with _cvxpy_turn:
        yield


def minimise(
    objective: cp.Expression,
    constraints: Sequence[cp.Constraint],
    time_limit_s: float | None = None,
    **highs_options: float | str,
) -> float:
    """Return the optimum and leave the solution in the variables. Anything short of optimal raises."""
    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    data, chain, inverse = problem.get_problem_data(cp.HIGHS)
    # The fan-out supplies the parallelism, and HiGHS fails if its thread count changes within a process.
    options = {"threads": 1, **highs_options}
    if time_limit_s is not None:
        options["time_limit"] = float(time_limit_s)
    _cvxpy_turn.release()  # HiGHS is thread-safe, and takes nearly all of the time
    try:
        result = chain.solve_via_data(problem, data, solver_opts=options)
    finally:
        _cvxpy_turn.acquire()
    status = result["model_status"].removeprefix("k")
    if status != "Optimal":
        error = InfeasibleError if "Infeasible" in status else SolveError
        raise error(f"HiGHS ended with the status {status}, not Optimal, so its result was not used.")
    problem.unpack_results(result, chain, inverse)
    return float(problem.value)
