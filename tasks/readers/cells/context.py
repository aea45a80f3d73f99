"""What a file leaves open, and what its reader has to tell."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from peakpool.errors import InputError
from schemas.config.meter import ReadOptions

WRITE_IT_PLAINLY = "Save it with commas between cells, numbers like 1234.5, and dates like 2024-07-01."


@dataclass
class ParseContext:
    """One file's reading, while it is under way."""

    source: str
    timezone: str
    options: ReadOptions = field(default_factory=ReadOptions)
    # By the names that the file turns out to have.
    options_for: Callable[[set[str]], ReadOptions] | None = None
    is_known: Callable[[str], bool] = lambda _: False  # whether a name is a member's or a meter's
    minutes: int = 0  # the pool's interval, if there is a pool
    remedy: str = ""  # for any doubt, where no option can settle it
    account: list[str] = field(default_factory=list)  # how it was read, in sentences
    warnings: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    @property
    def clock(self) -> str:
        return self.options.clock or self.timezone

    def settle_options(self, names: set[str]) -> None:
        self.options = self.options_for(names) if self.options_for else self.options

    def draft(self) -> "ParseContext":
        """For a part of the file that may yet be passed over."""
        return replace(self, account=[], warnings=[], doubts=[])

    def adopt(self, draft: "ParseContext") -> None:
        for own, more in zip(
            (self.account, self.warnings, self.doubts),
            (draft.account, draft.warnings, draft.doubts),
            strict=True,
        ):
            own += [sentence for sentence in more if sentence not in own]

    def tell(self, sentence: str) -> None:
        if sentence not in self.account:
            self.account.append(sentence)

    def warn(self, sentence: str) -> None:
        if (warning := f"{self.source}: {sentence}") not in self.warnings:
            self.warnings.append(warning)

    def doubt(self, cause: str, option: str) -> None:
        """Reading goes on under some assumption, so that one refusal can name every doubt."""
        if (doubt := f"{self.source}: {cause} {self.remedy or option}") not in self.doubts:
            self.doubts.append(doubt)


class NoReadingsError(InputError):
    """This holds something other than interval readings of electricity. Beside real ones it does no harm."""


@contextmanager
def beyond_doubt(reading: ParseContext) -> Iterator[None]:
    try:
        yield
    except NoReadingsError:
        raise
    except InputError:
        if not reading.doubts:  # else the assumption may be what failed
            raise
    if reading.doubts:
        raise InputError("\n".join(reading.doubts[:6]))
