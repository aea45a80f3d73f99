"""A message of one or more alerts, and how it is shortened for a service that limits its length."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass

MOST_FACTS = 30
FACT_LENGTHS = (600, 400, 250, 120)  # to which a fact is cut, in turn
FOLDER_LENGTH = 120
POOL_NAME_LENGTH = 80  # escaped, and with a title, it still fits every service's subject


@dataclass(frozen=True)
class Message:
    """What one channel is sent at once, as plain text."""

    pool: str
    title: str
    alerts: list[tuple[str, str]]  # each one's fact and remedy
    folder: str = ""

    @property
    def subject(self) -> str:
        return f"{_cut(' '.join(self.pool.split()), POOL_NAME_LENGTH)}: {self.title}"

    def body(self, fits: Callable[[str], bool]) -> str:
        """The fullest body that fits, or else the shortest. A remedy is never cut."""
        for body in self._bodies():
            if fits(body):
                break
        return body

    def _bodies(self) -> Iterator[str]:
        """Ever shorter bodies: long facts are cut, then the last ones left out, and then the first is cut."""
        most, folder = min(len(self.alerts), MOST_FACTS), _cut(self.folder, FOLDER_LENGTH)
        yield self._body(most, None, self.folder)
        for count in range(most, 1, -1):
            yield self._body(count, FACT_LENGTHS[0], folder)
        for length in FACT_LENGTHS:
            yield self._body(1, length, folder)
        yield self._body(1, FACT_LENGTHS[-1], "")

    def _body(self, count: int, fact_length: int | None, folder: str) -> str:
        by_remedy = defaultdict(list)
        for fact, remedy in self.alerts[:count]:
            by_remedy[remedy].append(_cut(fact, fact_length or len(fact)))
        parts = ["\n".join([*facts, remedy]) for remedy, facts in by_remedy.items()]
        if more := len(self.alerts) - count:
            parts.append(f"There {'is' if more == 1 else 'are'} {more:,} more of these. See: peakpool status")
        if folder:
            parts.append(f"The pool's folder is {folder}.")
        return "\n\n".join(parts)


def _cut(text: str, length: int) -> str:
    """Leave out the middle, as an error begins with its place and ends with its own remedy."""
    half = (length - 3) // 2
    return text if len(text) <= length else f"{text[:half]}...{text[-half:]}"
