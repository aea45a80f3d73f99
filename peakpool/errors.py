"""The errors that peakpool raises on purpose, and the wording that their messages share."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches


class PeakpoolError(Exception):
    """Something that the operator can act on. The message says what."""


class InputError(PeakpoolError, ValueError):
    """The input is at fault. The message names the place, the cause and the remedy."""


class SolveError(PeakpoolError):
    """The solver did not prove an optimum, so there is no number to use."""


class InfeasibleError(SolveError):
    """The model's conditions cannot all hold."""


@contextmanager
def located(place: str, joiner: str = ": ") -> Iterator[None]:
    """Put a place in front of the message of any InputError, for code that knows only the cause."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}{joiner}{error}") from None


def suggestion(word: str, known: Iterable[str]) -> str:
    """The remedy for an unknown word: the nearest known one, or else a list of them."""
    choices = sorted(known)
    nearest = get_close_matches(word, choices, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Use one of: {listing(choices, most=12)}."


def listing(items: Sequence[str], most: int = 5) -> str:
    """Items joined by commas, cut short where a message would drown in them."""
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest
