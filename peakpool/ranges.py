"""One split for a range of several billing periods: the pieces' shares, judged in the sum of their games."""

from collections.abc import Sequence
from typing import get_args

import numpy as np

from peakpool.allocation import Rule, Shared, Split, by_member, describe, in_order
from peakpool.fairness import Claims, fairer
from peakpool.game import Game
from peakpool.proof.generation import Standing
from peakpool.proof.proven import describe_proven


def added_up(pieces: Sequence[Shared]) -> Split:
    splits = [piece.split for piece in pieces]
    if len(splits) == 1:
        return splits[0]
    members, claims = tuple(splits[0].shares), _common_claims([piece.claims for piece in pieces])
    shares = np.sum([in_order(members, split.shares) for split in splits], axis=0)
    if splits[0].shapley is None:
        most_excess = sum(split.worst_excess for split in splits)
        least_spread = fairer(claims, shares, step=0).least_spread
        return describe_proven(members, claims, Standing(shares, most_excess, least_spread))
    rule = max((split.rule for split in splits), key=get_args(Rule).index)
    return describe(Game(members, np.append(claims.costs, claims.total)), by_member(members, shares), rule)


def _common_claims(games: Sequence[Claims]) -> Claims:
    """Of the summed game, only the coalitions that were solved in every part are known."""
    costs = [dict(zip(map(np.ndarray.tobytes, game.coalitions), game.costs, strict=True)) for game in games]
    common = [row for row in games[0].coalitions if all(row.tobytes() in known for known in costs)]
    return Claims(
        total=sum(game.total for game in games),
        alone=np.sum([game.alone for game in games], axis=0),
        base=np.sum([game.base for game in games], axis=0),
        coalitions=np.array(common, dtype=bool),
        costs=np.array([sum(known[row.tobytes()] for known in costs) for row in common]),
    )
