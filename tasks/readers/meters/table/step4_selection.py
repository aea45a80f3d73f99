"""Step 4: select the series that are a meter's import and export, by their names or by the options."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from peakpool.errors import listing
from tasks.readers.cells.context import NoReadingsError, ParseContext
from tasks.readers.cells.words import DIRECTIONS, IDENTIFIERS, OUTWARD, Meaning, meaning_of, without_unit
from tasks.readers.meters.direction import AS_IMPORT, BY_WORDS, LISTED_EXPORT, WHICH_WAY
from tasks.readers.meters.table.direction_cells import SPELLED_OUT
from tasks.readers.meters.table.preamble import AN_EXPORT
from tasks.readers.meters.table.site_names import tell_names_from_words
from tasks.readers.meters.table.step3_series import QUANTITY_TAGS, MeterSeries
from tasks.readers.meters.table.turns import keep_the_rows_interval
from tasks.readers.meters.table.unused_columns import account_for_the_rest, split_as_named

__all__ = ["OUTWARD", "select_series"]


def select_series(series: list[MeterSeries], context: ParseContext) -> list[MeterSeries]:
    """The series that count, each with its direction: those that options name, or else by their words."""
    series = [part for each in series for part in split_as_named(each, context)]
    for each in series:
        _interpret_label(each, context)
    tell_names_from_words(series)
    for each in series:
        each.direction = _direction_of(each)
    if context.options.column or context.options.export_column:
        chosen = _picked(series, context)
    else:
        chosen = _nearest_to_the_meter(_electric(series, context), context)
    if left_out := [each for each in series if each not in chosen]:
        context.explain(f"Left out: {_quoted(left_out)}.")
    if not context.options.column:
        account_for_the_rest(chosen, left_out, context)
    for each in chosen:
        if not each.is_picked:
            _note_the_evidence(each)
    keep_the_rows_interval(series)
    return chosen


def _note_the_evidence(series: MeterSeries) -> None:
    """Add to the series' meaning what `direction.py` needs to check it against the values."""
    tags = {BY_WORDS, *series.table.preamble.tags & {"import", "use"}}
    if series.meter:
        tags.add("site")
    if _is_in_english(series):
        tags.add("english")
    series.meaning = replace(series.meaning, tags=series.meaning.tags | tags)


def _interpret_label(series: MeterSeries, context: ParseContext) -> None:
    """Set a series' meter and meaning from its column's name and the cells that describe it."""
    name = series.name
    words = without_unit(name).replace("_", " _").split()
    for size in range(min(len(words), 6), 0, -1):  # "east", or "east import"
        start, after = ("" if "_" in name else " ").join(words[:size]), " ".join(words[size:])
        is_direction = after and meaning_of(start).directions
        if context.is_known(start) and not meaning_of(after).unknown and not is_direction:
            series.meter, name = start, f"{after} {' '.join(meaning_of(name).units)}"
            break
    own, cells = meaning_of(name), [meaning_of(text) for text in series.described]
    series.meaning = _joined(own, cells)
    if any(each.literal for each in (own, *cells)):
        literal = _joined(own.literal or own, [cell.literal or cell for cell in cells])
        series.meaning = replace(series.meaning, literal=literal)


def _joined(own: Meaning, cells: list[Meaning]) -> Meaning:
    rows = Meaning(frozenset(tag for cell in cells for tag in cell.tags))
    return Meaning(
        (own.tags | rows.tags) - own.units | (rows.units or own.units),
        tuple(word for each in (own, *cells) for word in each.unknown),
        tuple(name for each in (own, *cells) for name in each.identifiers),
    )


def _direction_of(series: MeterSeries) -> str:
    """The direction that the cells give, or else the column's name. Words of a site's name give none."""
    in_name, *in_cells = (
        (each.literal or each).tags & series.meaning.tags
        for each in map(meaning_of, (series.name, *series.described))
    )
    own, rows = _direction(Meaning(in_name)), _direction(Meaning(frozenset[str]().union(*in_cells)))
    return own if own in ("import", "export") and rows in ("use", "generation") else rows or own


def _direction(meaning: Meaning) -> str:
    for one, other in (("import", "export"), ("use", "generation")):
        if meaning.has(one) != meaning.has(other):
            return "net" if meaning.has("net") and meaning.has("use") else one if meaning.has(one) else other
    return "supply" if meaning.has("supply") else "net" if meaning.has("net") else ""


def _picked(series: list[MeterSeries], context: ParseContext) -> list[MeterSeries]:
    """The series that --column and --export-column name."""
    exports = _named(series, context.options.export_column or [], context)
    imports = [each for each in _named(series, context.options.column or [], context) if each not in exports]
    is_swapped = any(each.direction in ("import", "use") for each in exports)
    has_import = any(each.direction in ("import", "use") for each in imports)
    for each in exports:
        each.direction, each.is_picked = "export", True
    marked = [name for name in context.options.column or [] if name.casefold().endswith(AS_IMPORT)]
    drawn = _named(series, marked, context)
    for each in imports:
        # A plain export stays one, so that --column can list all that count.
        may_be_drawn = each.meaning.has("two_sided") or (each.meaning.has("sun") and each.meaning.stem)
        is_in_doubt = may_be_drawn and not has_import and not is_swapped
        if each.direction in OUTWARD and (
            each in drawn or (is_in_doubt and not each.meaning.has("stays_export"))
        ):
            each.direction, each.meaning = "import", replace(each.meaning, literal=each.meaning)
        elif each.direction not in (*OUTWARD, "net") or (is_swapped and each.direction in OUTWARD):
            each.direction = "import"
        elif each.direction in OUTWARD and is_in_doubt:
            each.meaning = replace(each.meaning, tags=each.meaning.tags | {LISTED_EXPORT})
        each.is_picked = True
    chosen = exports + imports
    if not context.options.column:  # naming the export leaves the import to its words
        rest = [each for each in series if each not in chosen and not each.meaning.has("other")]
        inward = [each for each in rest if each.direction in ("import", "use")]
        undirected = [each for each in _likeliest(rest) if not each.direction and not inward]
        if any(each.meter for each in undirected) or any(
            _share_a_column(each, chosen) for each in undirected
        ):
            inward = undirected
        chosen += inward
    return chosen


def _named(series: list[MeterSeries], names: Sequence[str], context: ParseContext) -> list[MeterSeries]:
    named: list[MeterSeries] = []
    for name in names:
        wanted = " ".join(name.casefold().split())
        found = [each for each in series if wanted in _spellings(each)]
        found = found or [each for each in series if wanted.removesuffix(AS_IMPORT) in _spellings(each)]
        if not found:
            raise NoReadingsError(
                f"{context.source} has no column {name!r}. Name one of: {_quoted(series, 12)}."
            )
        named += found
    return list(dict.fromkeys(named))


def _share_a_column(series: MeterSeries, others: list[MeterSeries]) -> bool:
    return any(each.table is series.table and each.column == series.column for each in others)


def _spellings(series: MeterSeries) -> set[str]:
    names = series.label, series.name, without_unit(series.name), f"column {series.column + 1}"
    codes = [
        part for text in series.described if (match := SPELLED_OUT.fullmatch(text)) for part in match.groups()
    ]
    return {name.casefold() for name in (*names, *series.described, *codes)}


def _is_a_quantity(each: MeterSeries) -> bool:
    """Whether the column's own name, or a unit in its rows, says that it holds readings."""
    own = meaning_of(each.name)
    return bool(each.meter or each.meaning.units or own.identifiers) or _own_name_has(
        each, "register", *QUANTITY_TAGS
    )


def _is_explicit(each: MeterSeries) -> bool:
    return bool(each.meter or each.meaning.units) or _own_name_has(each, "register", *DIRECTIONS)


def _own_name_has(each: MeterSeries, *tags: str) -> bool:
    own = meaning_of(each.name)
    return not ((own.literal or own).tags & each.meaning.tags).isdisjoint(tags)


def _has_a_name(each: MeterSeries) -> bool:
    is_headed = each.table.header[each.column]
    return bool(each.meaning.unknown or each.meaning.tags - {"filler"} or not is_headed)


# Each narrows the choice, unless it would leave nothing.
PREFERENCES: tuple[Callable[[MeterSeries], bool], ...] = (
    _is_a_quantity,
    _is_explicit,
    _has_a_name,
    lambda each: not each.meaning.has("extreme"),
    lambda each: not each.meaning.has("estimated") or bool(each.direction),
)


def _likeliest(possible: list[MeterSeries]) -> list[MeterSeries]:
    """The series that are most likely readings, and whatever else their columns hold in other rows."""
    left = possible
    for is_better in PREFERENCES:
        left = list(filter(is_better, left)) or left
    columns = {(each.table, each.column) for each in left}
    return [each for each in possible if (each.table, each.column) in columns]


def _electric(series: list[MeterSeries], context: ParseContext) -> list[MeterSeries]:
    """The series that may hold active energy or power."""
    tags = {tag for each in series for tag in each.table.preamble.tags}
    left = [each for each in series if not each.meaning.has("other", "multiplier", "status", "zone")]
    left = [each for each in left if "other" not in each.table.preamble.tags]
    if not left:
        what = "what is said above it" if "other" in tags else _quoted(series) or "its columns"
        raise NoReadingsError(
            f"{context.source} holds no active electric energy, to judge by {what}. Export the electricity "
            "meter's readings, or name their column with --column."
        )
    if left[0].table.columns_with("of_gas"):
        raise NoReadingsError(f"{context.source} is of gas, to judge by its columns. Export the electricity.")
    if any(each.meaning.has("energy") for each in left):  # without units, power beside it is only in the way
        left = [
            each
            for each in left
            if each.meaning.units or each.meaning.has("energy") or not each.meaning.has("power")
        ]
    possible, left = left, _likeliest(left)
    if len(left) < len(possible) and all(each.direction in OUTWARD for each in left):
        context.ambiguous(
            f"{_quoted(left)} is an export, and nothing says which of the others is the import.",
            "Name the import with --column, or name the export alone with --export-column.",
        )
    if all(each.meaning.has("extreme") for each in left):
        context.ambiguous(
            f"{_quoted(left)} may hold an extreme, not a mean.", "If it is the mean, name it with --column."
        )
    return left


def _nearest_to_the_meter(left: list[MeterSeries], context: ParseContext) -> list[MeterSeries]:
    """The series that cross the meter. What a site uses or generates counts only where nothing else does."""
    if len({each.label for each in left}) == 1 and left[0].direction in ("", "use", "supply"):
        has_import = any(each.table.preamble.tags & {"import", "use"} for each in left)
        for each in left:
            _direction_from_preamble(each, has_import, context)
    if any(each.direction == "import" for each in left):
        left = [each for each in left if each.direction == "import" or not each.meaning.has("self_use")]
    _name_meters_by_column(left)
    directions = {each.direction for each in left}
    if "supply" in directions:
        opposite = "export" if directions & {"import", "use"} else "import"
        if not directions & {"import", "use", "export"}:
            _ask_which_way(left, context)
        for each in left:
            each.direction = opposite if each.direction == "supply" else each.direction
        directions = {each.direction for each in left}
    if {"import", "export"} <= directions or ("net" in directions and "" in directions):
        return [each for each in left if each.meter or each.direction in ("import", "export", "net")]
    if directions == {"use", "generation", "export"} and not any(each.meter for each in left):
        context.ambiguous(
            f"of {_quoted(left)}, the use may include what the site made itself.",
            "Name the import with --column and the export with --export-column, or else the whole use and "
            "the whole generation.",
        )
    return left


def _direction_from_preamble(each: MeterSeries, has_import: bool, context: ParseContext) -> None:
    preamble = each.table.preamble
    tags = {"export" if tag == AN_EXPORT and has_import else tag for tag in preamble.tags} - {AN_EXPORT}
    if tags and tags <= set(OUTWARD):
        each.direction = "export"
    elif tags & {*OUTWARD, "supply"}:
        _ask_which_way([each], context)
    elif preamble.hint and not tags and (not each.direction or meaning_of(preamble.hint).has("medium")):
        context.ambiguous(
            f"{preamble.hint!r} stands above {each.label!r}, so that may not be the import of electricity.",
            "Name it with --column if it is, or with --export-column if it is the export.",
        )


def _ask_which_way(chosen: list[MeterSeries], context: ParseContext) -> None:
    context.ambiguous(f"{_quoted(chosen)} could be drawn from the grid or fed into it.", WHICH_WAY)


def _name_meters_by_column(left: list[MeterSeries]) -> None:
    """Columns that differ in an identifier, or only in words that mean nothing else, are meters."""
    identifiers = [each.meaning.identifiers for each in left]
    if len(set(identifiers)) > 1 and all(identifiers):
        names = [own[0] for own in identifiers]
    else:
        in_rows = len({each.name for each in left}) == 1
        names = [without_unit((each.name, *each.described)[-1 if in_rows else 0]) for each in left]
        are_alike = len({each.meaning.units for each in left}) == 1
        are_meters = len(set(names)) > 1 and are_alike and all(map(_may_name_a_meter, left))
        if not are_meters and not any(each.meter for each in left):
            return
    for each, name in zip(left, names, strict=True):
        each.meter = each.meter or name


def _may_name_a_meter(each: MeterSeries) -> bool:
    header, meaning = each.table.header, each.meaning
    if each.direction or meaning.has("register", "phase", "total", "cumulative"):
        return False
    is_a_name = meaning.has("name_ending", "premises") or (_is_in_english(each) and bool(meaning.unknown))
    return bool(header[each.column]) and (meaning.has(*IDENTIFIERS) or is_a_name)


def _is_in_english(each: MeterSeries) -> bool:
    return "".join(each.table.header).isascii() and bool(each.table.columns_with("english"))


def _quoted(chosen: list[MeterSeries], most: int = 5) -> str:
    return listing([repr(label) for label in dict.fromkeys(each.label for each in chosen)], most)
