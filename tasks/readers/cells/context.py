"""The state of parsing one file: its options, and the notes, warnings and ambiguities found so far."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from peakpool.errors import InputError
from peakpool.storage.battery import Battery
from schemas.config.meter import ReadOptions

WRITE_IT_PLAINLY = "Save it with commas between cells, numbers like 1234.5, and dates like 2024-07-01."


class NoReadingsError(InputError):
    """A file, sheet or table has no interval readings of electricity. Beside one that has, it is skipped."""


@dataclass
class ParseContext:
    """What a reader is told about one file, and what it notes while it parses it."""

    source: str
    timezone: str
    options: ReadOptions = field(default_factory=ReadOptions)
    options_for: Callable[[set[str]], ReadOptions] | None = None  # by the meters' and members' names in it
    is_known: Callable[[str], bool] = lambda _: False  # whether a name is a member's or a meter's
    multiplier_for: Callable[[Sequence[str]], float] = lambda _: 1.0  # in pool.toml, by a meter's names
    battery_options: ReadOptions | None = (
        None  # set if the file is a battery's, and then in place of the others
    )
    battery: Battery | None = None  # whose file it is, if there is a pool
    battery_folder: str = "inbox/<id>/battery/"  # where a battery's file belongs
    pool_minutes: int = 0  # the pool's interval, if there is a pool
    remedy: str = ""  # for every ambiguity, in a file that takes no options
    how_read: list[str] = field(default_factory=list)  # in sentences
    warnings: list[str] = field(default_factory=list)
    ambiguities: list[str] = field(default_factory=list)

    @property
    def clock(self) -> str:
        """The time zone of the file's times, where they have no UTC offset."""
        return self.options.clock or self.timezone

    def load_options(self, names: set[str]) -> None:
        """Take the options of the members whom these names in the file stand for."""
        self.options = self.options_for(names) if self.options_for else self.options

    def draft(self) -> "ParseContext":
        """A copy without notes, for a part of the file that may yet be skipped. `adopt` keeps its notes."""
        return replace(self, how_read=[], warnings=[], ambiguities=[])

    def adopt(self, draft: "ParseContext") -> None:
        _add_new(self.how_read, *draft.how_read)
        _add_new(self.warnings, *draft.warnings)
        _add_new(self.ambiguities, *draft.ambiguities)

    def explain(self, sentence: str) -> None:
        _add_new(self.how_read, sentence)

    def warn(self, sentence: str) -> None:
        _add_new(self.warnings, f"{self.source}: {sentence}")

    def error(self, sentence: str) -> InputError:
        return InputError(f"{self.source}: {sentence}")

    def ambiguous(self, cause: str, remedy: str) -> None:
        """Note an ambiguity. Parsing goes on under an assumption, so that one error can name them all."""
        _add_new(self.ambiguities, f"{self.source}: {cause} {self.remedy or remedy}")

    @contextmanager
    def refusing_ambiguities(self) -> Iterator[None]:
        """At the block's end, raise one InputError for all ambiguities noted so far."""
        try:
            yield
        except NoReadingsError:
            raise
        except InputError:
            if not self.ambiguities:  # else an assumption may be what failed
                raise
        if self.ambiguities:
            raise InputError("\n".join(self.ambiguities[:6]))


def _add_new(notes: list[str], *sentences: str) -> None:
    notes += [sentence for sentence in sentences if sentence not in notes]
