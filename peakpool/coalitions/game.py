"""A cost game: what every coalition would pay on its own."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, compress, islice
from typing import Literal

import numpy as np

from peakpool.arrays import Flags, Floats, Ints
from peakpool.errors import InputError, listing

Rule = Literal["shapley", "fair-core", "least-core"]  # by which a game is split

MOST_MEMBERS = 20  # a million coalitions: past this the table alone is out of reach


def all_coalitions(size: int) -> Flags:
    """A row of flags for each coalition. Row `k` is `k + 1` in binary, so the whole pool is last."""
    if size > MOST_MEMBERS:
        raise InputError(f"{size} members have too many coalitions to list. The most is {MOST_MEMBERS}.")
    return from_numbers(np.arange(1, 2**size), size)


def from_numbers(numbers: Ints, size: int) -> Flags:
    """Rows of flags from coalitions' numbers, which have a bit for each member, the first's lowest."""
    return np.asarray(numbers[:, None] >> np.arange(size) & 1, dtype=bool)


def to_numbers(coalitions: Flags) -> Ints:
    return np.asarray(coalitions @ (1 << np.arange(coalitions.shape[-1])))


def named(members: Sequence[str], coalition: Flags) -> tuple[str, ...]:
    """The names of a coalition's members."""
    return tuple(compress(members, coalition))


def flagged(members: Sequence[str], coalition: Iterable[str]) -> Flags:
    """A coalition's row of flags, from its members' names. A lone string is one member, not its letters."""
    wanted = {coalition} if isinstance(coalition, str) else set(coalition)
    if unknown := sorted(wanted - set(members)):
        raise InputError(f"{unknown[0]!r} is not a member. The members are {listing(members)}.")
    return np.array([member in wanted for member in members])


@dataclass(frozen=True, eq=False)
class Game:
    """A cost game: each coalition's cost. Build one with `Game.from_costs` or `Pool.game`.

    `members` are sorted, so that no result depends on the order in which they were given.
    """

    members: tuple[str, ...]
    _costs: Floats  # one for each row of all_coalitions

    @classmethod
    def from_costs(cls, costs: Mapping[tuple[str, ...], float] | Mapping[frozenset[str], float]) -> "Game":
        """A game from the cost of every coalition, such as `{("a",): 5, ("b",): 4, ("a", "b"): 8}`."""
        if any(isinstance(coalition, str) or not coalition for coalition in costs):
            raise InputError('Each coalition must be a tuple of one or more names, such as ("a",).')
        table = {tuple(sorted(set(coalition))): cost for coalition, cost in costs.items()}
        if len(table) < len(costs):
            raise InputError("A coalition is listed twice, in different orders. Keep one.")
        members = tuple(sorted({member for coalition in table for member in coalition}))
        _require_complete(members, table)
        ordered = np.array([table[named(members, row)] for row in all_coalitions(len(members))], dtype=float)
        if not np.isfinite(ordered).all():
            raise InputError("A coalition's cost is not a finite number. Give a cost for each.")
        return cls(members, ordered)

    def cost(self, coalition: Iterable[str] | None = None) -> float:
        """What these members would pay on their own; by default, all of them."""
        if coalition is None:
            return float(self._costs[-1])
        return float(costs_of(self, flagged(self.members, coalition)))


def costs_of(game: Game, coalitions: Flags) -> Floats:
    """The cost of each row of flags. The empty coalition pays nothing."""
    numbers = to_numbers(coalitions)
    return np.where(numbers > 0, game._costs[numbers - 1], 0.0)


def _require_complete(members: tuple[str, ...], table: Mapping[tuple[str, ...], float]) -> None:
    if not members:
        raise InputError("The game has no coalitions. List each with its cost.")
    needed = 2 ** len(members) - 1
    if len(table) < needed:
        every = (group for size in range(len(members)) for group in combinations(members, size + 1))
        missing = ["+".join(group) for group in islice((group for group in every if group not in table), 5)]
        more = ", ..." if needed - len(table) > len(missing) else ""
        remedy = "Add the rest, or correct a misspelt member."
        if len(members) > MOST_MEMBERS:
            remedy = f"A table can have at most {MOST_MEMBERS} members."
        raise InputError(
            f"The cost of the coalition {', '.join(missing)}{more} is missing: {len(members)} members "
            f"({listing(members)}) form {needed:,} coalitions, and {len(table):,} are given. {remedy} "
            "(To redo a split that skipped the Shapley value, run study or settle again.)"
        )
