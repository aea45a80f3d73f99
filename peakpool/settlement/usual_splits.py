"""The rules by which shared bills are commonly split. They go by load, and so know nothing of batteries."""

import numpy as np

from peakpool.allocation.split import by_member
from peakpool.arrays import Floats
from peakpool.pool import Pool, problem_of
from peakpool.settlement.savings import idle_parts


def usual_splits(pool: Pool, total: float) -> dict[str, dict[str, float]]:
    """By kWh, all is shared in proportion. By a peak, each pays for its own energy, and the rest is."""
    problem = problem_of(pool)
    load_kw, singles = problem.load_kw, np.eye(len(pool.members), dtype=bool)
    energy, own_peak, _ = np.array([idle_parts(problem, member) for member in singles]).T
    at_pool_peak = np.zeros(len(load_kw))
    for peak in problem.rates.peaks:
        if (demands_kw := peak.averaging @ load_kw.T).size:
            # The mean over equal peaks, so that rounding noise picks none of them.
            pool_kw = demands_kw.sum(axis=1)
            at_pool_peak += peak.price_per_kw * demands_kw[pool_kw >= pool_kw.max() - 1e-6].mean(axis=0)
    shares = {
        "kwh": total * _parts(np.maximum(load_kw, 0).sum(axis=1)),
        "own_peak": energy + (total - energy.sum()) * _parts(own_peak),
        "pool_peak": energy + (total - energy.sum()) * _parts(at_pool_peak),
    }
    return {rule: by_member(pool.members, amounts) for rule, amounts in shares.items()}


def _parts(weights: Floats) -> Floats:
    """Equal, if no weight is positive."""
    weights = np.maximum(weights, 0) if weights.max() > 0 else np.ones_like(weights)
    return weights / float(weights.sum())
