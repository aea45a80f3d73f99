"""Check a split against a bound on every single coalition. It is plain arithmetic, but doubles by member."""

import numpy as np

from peakpool.allocation.proof.bounds import Evidence
from peakpool.arrays import Flags, Floats
from peakpool.coalitions.game import from_numbers, to_numbers

LARGEST_TABLE = 22  # members: four million coalitions
PARTS = 64  # of the table. The worst of each make better rows than the worst of all, which are much alike.


class BoundTable:
    """The best bound that the evidence gives, by the coalition's number in binary."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence, self._rows_used = evidence, 0
        self._bounds = np.full(2**evidence.size, -np.inf)

    def worst(self, shares: Floats, above: float) -> tuple[float, Flags]:
        """A bound on the worst excess, and some coalitions whose excess may be more than `above`."""
        self._update()
        excess = _sums(shares) - self._bounds
        excess[[0, -1]] = -np.inf
        parts = excess.reshape(min(PARTS, len(excess)), -1)
        numbers = parts.argmax(axis=1) + parts.shape[1] * np.arange(len(parts))
        return float(excess[numbers].max()), from_numbers(numbers[excess[numbers] > above], len(shares))

    def _update(self) -> None:
        evidence, claims = self._evidence, self._evidence.claims
        for values in evidence.values[self._rows_used :]:
            np.maximum(self._bounds, _sums(values, evidence.fixed), out=self._bounds)
        self._rows_used = len(evidence.values)
        self._bounds[to_numbers(claims.coalitions)] = claims.costs


def _sums(amounts: Floats, start: float = 0.0) -> Floats:
    sums = np.empty(2 ** len(amounts))
    sums[0] = start
    for n, amount in enumerate(amounts):
        np.add(sums[: 2**n], amount, out=sums[2**n : 2 ** (n + 1)])
    return sums
