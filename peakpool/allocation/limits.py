"""How much work a split may take. It is counted, not timed, so a bill is the same on a slow machine."""

from dataclasses import dataclass

from peakpool.coalitions.game import MOST_MEMBERS
from peakpool.errors import InputError

LARGEST_POOL = 2000  # members
MOST_READINGS = 10_000_000  # members times intervals, in one game
MEMBER_ROUNDS, FEWEST_ROUNDS, MOST_ROUNDS = 10_000, 20, 100


@dataclass(frozen=True, kw_only=True)
class SplitLimits:
    """Limits on a split's work. Above `shapley_max_members`, it gets `rounds`, and `nodes` for its MILPs."""

    shapley_max_members: int = 12
    rounds: int | None = None
    nodes: int = 20_000

    def __post_init__(self) -> None:
        for key, least, most in [
            ("shapley_max_members", 1, MOST_MEMBERS),
            ("rounds", 0, 10**4),
            ("nodes", 0, 10**9),
        ]:
            value = getattr(self, key)
            if (key, value) != ("rounds", None) and not (isinstance(value, int) and least <= value <= most):
                raise InputError(f"{key} = {value} is impossible. Give a count from {least} to {most:,}.")

    def rounds_for(self, members: int) -> int:
        """The most rounds. By default a larger pool gets fewer: they take longer, and it needs fewer."""
        default = min(MOST_ROUNDS, max(FEWEST_ROUNDS, MEMBER_ROUNDS // members))
        return default if self.rounds is None else self.rounds


def require_within_reach(members: int, intervals: int) -> None:
    """Refuse a pool that is too large to split. `intervals` are those of one billing period."""
    if members > LARGEST_POOL:
        raise InputError(
            f"{members:,} members are too many: the most is {LARGEST_POOL:,}. "
            "Divide the pool, or enter groups of sites as one member each."
        )
    if members * intervals > MOST_READINGS:
        raise InputError(
            f"{members:,} members with {intervals:,} intervals each are too many: the most is "
            f"{MOST_READINGS:,} readings in a billing period. Use longer intervals, or divide the pool."
        )
