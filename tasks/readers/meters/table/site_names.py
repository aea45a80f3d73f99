"""For step 4: tell a site's name, such as High School, from a label such as High tariff."""

import re
from dataclasses import replace
from itertools import pairwise

from tasks.readers.cells.words import OUTWARD, meaning_of
from tasks.readers.meters.table.step3_series import MeterSeries

PARTS = frozenset({"register", "phase"})


def tell_names_from_words(series: list[MeterSeries]) -> None:
    """Correct each series' meaning by the labels beside it. That of a name keeps the `literal` one."""
    inward = {each.meaning.stem for each in series if each.meaning.has("import", "use", "electric")}
    for each in series:  # Gas House beside Electricity House is of gas
        if (literal := each.meaning.literal) and literal.stem in inward and not literal.has(*PARTS):
            each.meaning = literal
    energies = [each for each in series if not each.meaning.has("other")]
    energies = [each for each in energies if each.meaning.units] or energies
    has_import = any(each.meaning.has("import", "use") for each in energies)
    are_sites = len({(each.meaning.literal or each.meaning).stem for each in energies} - {frozenset()}) > 1
    are_sites = are_sites and _run_together(energies)
    for each in energies:
        meaning, tags = each.meaning, set[str]()
        if meaning.stem and are_sites:  # the registers of one meter differ in no other word
            tags |= {*PARTS, "net"}
        if not has_import and _leads_a_name(each):
            tags |= {*OUTWARD, "sun"}
        if meaning.has(*tags):
            each.meaning = replace(meaning, tags=meaning.tags - tags, literal=meaning.literal or meaning)


def _run_together(series: list[MeterSeries]) -> bool:
    """Whether they have values for the same times. Tariff bands that are named in the rows take turns."""
    first, *others = series
    times = set(first.timing.wall_s.tolist())
    return any(len(times.intersection(each.timing.wall_s.tolist())) > len(times) / 10 for each in others)


def _leads_a_name(series: MeterSeries) -> bool:
    """Whether each word for an export stands right before an unknown one, as in Solar Heights."""
    if not series.meaning.has(*OUTWARD):
        return False
    texts = (series.name, *series.described)
    pairs = [pair for text in texts for pair in pairwise(map(meaning_of, [*re.split("[ _]", text), ""]))]
    outward = [(word, after) for word, after in pairs if word.has(*OUTWARD)]
    return bool(outward) and all(
        word.has("in_names") and after.stem and not after.has("outward") for word, after in outward
    )
