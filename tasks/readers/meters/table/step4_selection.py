"""Choose by their names the series that are a meter's import and export, and find their units."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from peakpool.errors import InputError, listing
from peakpool.readings.channels import is_energy
from tasks.readers.cells.context import NoReadingsError, ParseContext
from tasks.readers.cells.words import IDENTIFIERS, Sense, sense_of, sense_of_all, without_unit
from tasks.readers.meters.table.preamble import AN_EXPORT
from tasks.readers.meters.table.step3_series import OF_A_QUANTITY, Series

OUTWARD = ("export", "generation")
UNITS = "--unit kwh, kw, wh, w, mwh or mw"


@dataclass(frozen=True, eq=False)
class Chosen:
    series: Series
    sense: Sense
    direction: str  # one of the words' directions, or none
    meter: str = ""  # where its name is a meter's
    is_picked: bool = False  # by an option

    @property
    def label(self) -> str:
        return self.series.label


def choose(series: list[Series], is_known: Callable[[str], bool], reading: ParseContext) -> list[Chosen]:
    """`is_known` says of a name whether it is a member's or a meter's."""
    everything = [_understood(each, is_known) for each in series]
    if reading.options.column or reading.options.export_column:
        chosen = _picked(everything, reading)
    else:
        chosen = _nearest_to_the_meter(_electric(everything, reading), reading)
    if left_out := [each.label for each in everything if not any(each.series is c.series for c in chosen)]:
        reading.tell(f"Left out: {listing([repr(label) for label in dict.fromkeys(left_out)])}.")
    return chosen


def _understood(series: Series, is_known: Callable[[str], bool]) -> Chosen:
    name, meter = series.name, ""
    words = without_unit(name).replace("_", " _").split()
    for size in range(min(len(words), 6), 0, -1):  # "east", or "east import"
        start, after = (
            "".join(words[:size]) if "_" in name else " ".join(words[:size]),
            " ".join(words[size:]),
        )
        if is_known(start) and not sense_of(after).rest and not (after and sense_of(start).directions):
            meter, name = start, f"{after} {' '.join(sense_of(name).units)}"
            break
    own, rows = sense_of(name), sense_of_all(series.described)
    direction = _direction(rows) or _direction(own)
    if _direction(own) in ("import", "export") and direction in ("use", "generation"):
        direction = _direction(own)
    units = rows.units or own.units
    meanings = (own.meanings | rows.meanings) - own.units | units
    sense = Sense(meanings, own.rest + rows.rest, own.identifiers + rows.identifiers)
    return Chosen(series, sense, direction, meter)


def _direction(sense: Sense) -> str:
    for one, other in (("import", "export"), ("use", "generation")):
        if sense.has(one) != sense.has(other):
            return "net" if sense.has("net") and sense.has("use") else one if sense.has(one) else other
    return "supply" if sense.has("supply") else "net" if sense.has("net") else ""


def _picked(everything: list[Chosen], reading: ParseContext) -> list[Chosen]:
    chosen: list[Chosen] = []
    for names, outward in ((reading.options.export_column, True), (reading.options.column, False)):
        for name in names or []:
            wanted = " ".join(name.casefold().split())
            found = [each for each in everything if wanted in _spellings(each.series)]
            chosen += [
                replace(each, is_picked=True, direction="export" if outward else _inward(each.direction))
                for each in found
                if not any(each.series is other.series for other in chosen)
            ]
            if not found:
                raise NoReadingsError(
                    f"{reading.source} has no column {name!r}. Name one of: {_quoted(everything, 12)}."
                )
    if not reading.options.column:  # naming the export leaves the import to its words
        rest = [each for each in everything if not any(each.series is other.series for other in chosen)]
        rest = [each for each in rest if each.direction in ("import", "use") and not each.sense.has("other")]
        chosen += rest
    return chosen


def _inward(direction: str) -> str:
    return direction if direction in (*OUTWARD, "net") else "import"


def _spellings(series: Series) -> set[str]:
    names = series.label, series.name, without_unit(series.name), f"column {series.column + 1}"
    return {name.casefold() for name in (*names, *series.described)}


def _is_a_quantity(each: Chosen) -> bool:
    """By its column's own name, or by a unit in its rows."""
    own = sense_of(each.series.name)
    return bool(each.meter or each.sense.units or own.identifiers) or own.has("register", *OF_A_QUANTITY)


def _is_explicit(each: Chosen) -> bool:
    own = sense_of(each.series.name)
    return bool(each.meter or each.sense.units or own.directions) or own.has("register")


def _has_a_name(each: Chosen) -> bool:
    is_headed = each.series.table.header[each.series.column]
    return bool(each.sense.rest or each.sense.meanings - {"filler"} or not is_headed)


# Each narrows the choice, unless it would leave nothing.
PREFERENCES: tuple[Callable[[Chosen], bool], ...] = (
    _is_a_quantity,
    _is_explicit,
    _has_a_name,
    lambda each: not each.sense.has("extreme"),
    lambda each: not each.sense.has("estimated") or bool(each.direction),
)


def _electric(everything: list[Chosen], reading: ParseContext) -> list[Chosen]:
    """Those that may hold active energy or power."""
    kinds = {kind for each in everything for kind in each.series.table.preamble.kinds}
    left = [each for each in everything if not each.sense.has("other", "multiplier", "status", "zone")]
    left = [each for each in left if "other" not in each.series.table.preamble.kinds]
    if not left:
        what = "what is said above it" if "other" in kinds else _quoted(everything) or "its columns"
        raise NoReadingsError(
            f"{reading.source} holds no active electric energy, to judge by {what}. Export the electricity "
            "meter's readings, or name their column with --column."
        )
    if any(sense_of(name).has("of_gas") for name in left[0].series.table.header):
        raise NoReadingsError(f"{reading.source} is of gas, to judge by its columns. Export the electricity.")
    for each in everything:
        if each.sense.units and each.sense.rest and each.sense.has("other"):
            reading.warn(f"{each.label!r} was left out for its name. If it counts, name it with --column.")
    if any(each.sense.has("energy") for each in left):  # without units, power beside it is only in the way
        left = [
            each
            for each in left
            if each.sense.units or each.sense.has("energy") or not each.sense.has("power")
        ]
    possible = left
    for is_better in PREFERENCES:
        left = list(filter(is_better, left)) or left
    # Whatever else a chosen column holds in other rows counts too.
    columns = {(each.series.table, each.series.column) for each in left}
    left = [each for each in possible if (each.series.table, each.series.column) in columns]
    if len(left) < len(possible) and all(each.direction in OUTWARD for each in left):
        reading.doubt(
            f"{_quoted(left)} is an export, and nothing says which of the others is the import.",
            "Name the import with --column, or name the export alone with --export-column.",
        )
    if all(each.sense.has("extreme") for each in left):
        reading.doubt(
            f"{_quoted(left)} may hold an extreme, not a mean.", "If it is the mean, name it with --column."
        )
    return left


def _nearest_to_the_meter(left: list[Chosen], reading: ParseContext) -> list[Chosen]:
    if len({each.label for each in left}) == 1 and left[0].direction in ("", "use", "supply"):
        has_import = any(each.series.table.preamble.kinds & {"import", "use"} for each in left)
        left = [_as_the_preamble_says(each, has_import, reading) for each in left]
    left = _named_by_column(left)
    directions = {each.direction for each in left}
    if "supply" in directions:
        opposite = "export" if directions & {"import", "use"} else "import"
        if not directions & {"import", "use", "export"}:
            _ask_which_way(left, reading)
        left = [replace(each, direction=opposite) if each.direction == "supply" else each for each in left]
        directions = {each.direction for each in left}
    if {"import", "export"} <= directions or ("net" in directions and "" in directions):
        return [each for each in left if each.meter or each.direction in ("import", "export", "net")]
    if directions == {"use", "generation", "export"} and not any(each.meter for each in left):
        reading.doubt(
            f"of {_quoted(left)}, the use may include what the site made itself.",
            "Name the import with --column and the export with --export-column, or else the whole use and "
            "the whole generation.",
        )
    return left


def _as_the_preamble_says(each: Chosen, has_import: bool, reading: ParseContext) -> Chosen:
    preamble = each.series.table.preamble
    kinds = {"export" if kind == AN_EXPORT and has_import else kind for kind in preamble.kinds} - {AN_EXPORT}
    if kinds and kinds <= set(OUTWARD):
        return replace(each, direction="export")
    if kinds & {*OUTWARD, "supply"}:
        _ask_which_way([each], reading)
    elif preamble.hint and not kinds and (not each.direction or sense_of(preamble.hint).has("medium")):
        reading.doubt(
            f"{preamble.hint!r} stands above {each.label!r}, so that may not be the import of electricity.",
            "Name it with --column if it is, or with --export-column if it is the export.",
        )
    return each


def _ask_which_way(chosen: list[Chosen], reading: ParseContext) -> None:
    reading.doubt(
        f"{_quoted(chosen)} could be drawn from the grid or fed into it.",
        "Name it with --column if it is drawn, or with --export-column.",
    )


def _named_by_column(left: list[Chosen]) -> list[Chosen]:
    """Columns that differ in an identifier, or only in words that mean nothing else, are meters."""
    if len({each.sense.identifiers for each in left}) > 1 and all(each.sense.identifiers for each in left):
        return [replace(each, meter=each.meter or each.sense.identifiers[0]) for each in left]
    in_rows = len({each.series.name for each in left}) == 1
    names = [without_unit((each.series.name, *each.series.described)[-1 if in_rows else 0]) for each in left]
    are_alike = len({each.sense.units for each in left}) == 1
    if (len(set(names)) > 1 and are_alike and all(map(_is_a_name, left))) or any(each.meter for each in left):
        return [replace(each, meter=each.meter or name) for each, name in zip(left, names, strict=True)]
    return left


def _is_a_name(each: Chosen) -> bool:
    header, sense = each.series.table.header, each.sense
    in_english = "".join(header).isascii() and any(sense_of(name).has("english") for name in header)
    if each.direction or sense.has("register", "phase", "total", "cumulative"):
        return False
    return bool(header[each.series.column]) and (sense.has(*IDENTIFIERS) or (in_english and bool(sense.rest)))


def unit_of(each: Chosen, in_cells: set[str], reading: ParseContext) -> str:
    own, asked = in_cells or each.sense.units, reading.options.unit
    if in_cells and each.sense.units and not each.sense.units & in_cells:
        raise InputError(
            f"{reading.source}: the cells of {each.label!r} are in {spelled(*in_cells)}, but its name says "
            "otherwise. Correct the header."
        )
    units = own or {unit for unit in each.series.table.preamble.units if _fits(unit, each.sense)}
    if each.sense.has("scaled"):  # kWh x 1000 is said both of Wh and of MWh
        own, units = set(), set()
    if asked and len(own) == 1 and asked not in own:
        raise InputError(
            f"{reading.source}: {each.label!r} is in {spelled(*own)}, but the unit was given as "
            f"{spelled(asked)}. Leave the option out, or correct the file's header."
        )
    if asked or len(units) == 1:
        return asked or next(iter(units))
    said = f"could be in {' or '.join(map(spelled, sorted(units)))}" if units else "has no unit"
    reading.doubt(
        f"{each.label!r} {said}, and energy and power give different bills.", f"Say which: {UNITS}."
    )
    return "kw"


def _fits(unit: str, name: Sense) -> bool:
    """A title's kWh is not that of a column called demand."""
    return not (is_energy(unit) and name.has("power") and not name.has("energy", "use"))


def spelled(unit: str) -> str:
    return unit.replace("w", "W").replace("m", "M")


def _quoted(chosen: list[Chosen], most: int = 5) -> str:
    return listing([repr(label) for label in dict.fromkeys(each.label for each in chosen)], most)
