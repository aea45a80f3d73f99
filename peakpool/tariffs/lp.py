"""The linear tariff as a cvxpy expression."""

import cvxpy as cp
import numpy as np

from peakpool.arrays import Floats
from peakpool.tariffs.linear import LinearTariff


def mean_bill(rates: LinearTariff, loads_kw: Floats, output_kw: cp.Expression) -> cp.Expression:
    """The mean of `LinearTariff.cost` over the rows of `loads_kw`, each less the batteries' output.

    To keep it convex, all energy is at the import price, plus what exports earn less.
    """
    grid_kw = loads_kw.T - cp.outer(output_kw, np.ones(len(loads_kw)))
    registered_kw = rates.netting @ grid_kw
    cost: cp.Expression = rates.step_hours * (rates.import_price @ registered_kw) + rates.fixed
    export_loss = rates.import_price - rates.export_price
    if export_loss.any():
        cost += rates.step_hours * (export_loss @ cp.neg(registered_kw))
    for peak in rates.peaks:
        highest_kw = cp.max(peak.averaging @ grid_kw, axis=0) if peak.averaging.nnz else 0.0
        cost += peak.price_per_kw * cp.maximum(peak.floor_kw, highest_kw)
    mean: cp.Expression = cp.mean(cost)
    return mean
