"""The unit of a price: its currency or a hundredth of that, for a kWh or a MWh."""

import fnmatch
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from peakpool.errors import InputError
from tasks.readers.cells.words import word_list
from tasks.readers.prices.words import entries, says, words_of

_MONEY = word_list("currencies")
PER_DOLLAR: dict[str, float] = _MONEY["per_dollar"]
UNSTEADY = frozenset(_MONEY["unsteady"].split())
HOMONYMS = frozenset(entries(_MONEY["homonyms"]))
ENERGY = {"kWh": re.compile("kwh|kilowatt.*"), "MWh": re.compile("mwh|megawatt.*")}
BEFORE_ENERGY = "(?: [€$]| eur)?(?: per| pro| je| pr)? [km]wh"


def _currencies_by_word(table: dict[str, str]) -> dict[str, frozenset[str]]:
    return {
        word: frozenset(code for pattern in codes.split() for code in fnmatch.filter(PER_DOLLAR, pattern))
        for words, codes in table.items()
        for word in entries(words)
    }


WHOLE = _currencies_by_word(_MONEY["signs"] | {code.lower(): code for code in PER_DOLLAR})
HUNDREDTHS = _currencies_by_word(_MONEY["hundredths"])


@dataclass(frozen=True)
class PriceUnit:
    """What a file says of its prices' unit. Whatever it does not say is empty."""

    money: str = ""  # such as EUR, € or ct
    currencies: frozenset[str] = frozenset()  # those that it may stand for
    in_hundredths: bool = False
    energy: str = ""  # kWh or MWh

    def __str__(self) -> str:
        return (
            " per ".join(filter(None, (self.money, self.energy)))
            if self.money
            else f"units per {self.energy}"
        )

    @property
    def divisor(self) -> int:
        """What turns such a price into whole currency units per kWh."""
        return (100 if self.in_hundredths else 1) * (1000 if self.energy == "MWh" else 1)

    def is_foreign_to(self, currency: str | None) -> bool:
        return bool(currency and self.currencies and currency not in self.currencies)


NO_UNIT = PriceUnit()


@lru_cache(maxsize=5_000)
def units_in(text: str, currency: str | None) -> list[PriceUnit]:
    """What a text says of a unit. It is one unit, unless the text contradicts itself."""
    words = words_of(text)
    found = [
        PriceUnit(energy=energy) for energy, pattern in ENERGY.items() if any(map(pattern.fullmatch, words))
    ]
    money = [word for word in words if (word in WHOLE or word in HUNDREDTHS) and _is_a_unit(word, text)]
    hundredths = [word for word in money if word in HUNDREDTHS and currency not in WHOLE.get(word, ())]
    for word in money:  # "EUR ct" is in cents
        currencies = HUNDREDTHS[word] if word in hundredths else WHOLE[word]
        name = word.upper() if word.upper() in PER_DOLLAR else word
        found.append(PriceUnit(hundredths[0] if hundredths else name, currencies, bool(hundredths)))
    return found


def per_energy(text: str) -> str:
    """What stands before "/kWh" or "/MWh", where a text has its money."""
    found = re.search(r"(?i)([^\W\d_]+)\.? ?/ ?[km]wh", text)
    return found[1] if found and not says(found[1], "price") else ""


def one_unit(units: Iterable[PriceUnit], subject: str) -> PriceUnit:
    """The unit that all of these agree on."""
    units = list(dict.fromkeys(units))
    money = [unit for unit in units if unit.money]
    energies = sorted({unit.energy for unit in units} - {""})
    named = [unit.currencies for unit in units if unit.currencies]
    currencies = frozenset.intersection(*named) if named else frozenset()
    if len(energies) > 1 or len({unit.in_hundredths for unit in money}) > 1 or (named and not currencies):
        names = [unit.money or min(unit.currencies) for unit in units if unit.currencies]
        both = " and ".join(energies if len(energies) > 1 else dict.fromkeys(names))
        raise InputError(f"{subject} is said to be in both {both}. Give it one unit, such as EUR/MWh.")
    first = money[0] if money else PriceUnit(min(currencies, default=""))
    return PriceUnit(first.money, currencies, first.in_hundredths, "".join(energies))


def _is_a_unit(word: str, text: str) -> bool:
    """A short word could be a zone's name, such as C or GR, unless it stands where a unit does."""
    if not (word in HOMONYMS or (word.isalpha() and len(word) <= 2)):
        return True
    if re.search(rf"\b{word}{BEFORE_ENERGY}", " ".join(words_of(text))):
        return True
    spelled = word.upper() if word in HOMONYMS else word
    is_alone = words_of(text) == (word,) and (text == spelled or not text.isupper())
    return is_alone or bool(re.search(rf"[(\[]{spelled}[)\]]|\bin {spelled}\b", text))
