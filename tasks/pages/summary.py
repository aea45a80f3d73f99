"""Results in words and one table. The terminal and the Prefect UI show the same."""

from dataclasses import dataclass, field

from schemas.results.common import ForecastError


@dataclass(frozen=True)
class Summary:
    """A result as plain text, which whoever shows it escapes. The table's first row is its header."""

    title: str
    sentences: list[str]
    warnings: list[str]
    table: list[list[str]] = field(default_factory=list)
    text_columns: int = 1  # the others hold numbers
    has_total: bool = True


def forecast_sentences(errors: list[ForecastError]) -> list[str]:
    """The pool's error, and those of the members that are furthest off."""
    sentences = []
    for error in sorted(errors, key=lambda error: (error.member is not None, -error.mean_error_kw))[:6]:
        subject = f"The forecast supplied for {error.member}" if error.member else "The plans' forecast"
        band = ""
        if error.inside_band is not None:
            band = f" The load was inside its 90% band {error.inside_band:.0%} of the time."
        sentences.append(
            f"{subject} was off by {error.mean_error_kw:,.1f} kW on average, at a mean load of "
            f"{error.mean_load_kw:,.1f} kW (bias {error.bias_kw:+z,.1f} kW, "
            f"{error.first_day} to {error.last_day}).{band}"
        )
    return sentences


def printable(text: str) -> str:
    """Spell out control characters, which a terminal would obey."""
    return "".join(char if char.isprintable() or char == "\n" else ascii(char)[1:-1] for char in text)
