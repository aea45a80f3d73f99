"""Reconcile what is billed with what was read.

The readings are added up a second time, in the plainest way, and with none of the rules on what is due. So
energy that one of those rules loses shows as a difference.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from peakpool.arrays import Flags, Floats, Ints
from peakpool.readings.metering import WHOLE, Cells, FileChannel, grouped

ROUNDING_KW = 1e-6


@dataclass(frozen=True, eq=False)
class Reconciliation:
    """A member's readings beside what is billed, by interval. What was not read is zero."""

    import_kw: Floats
    export_kw: Floats
    differs: Flags  # something was read, and what is billed is not the import less the export


@dataclass(frozen=True, eq=False)
class _Flow:
    """One register's power in one direction, by cell."""

    meter: str
    register: str
    kw: Floats
    priority: Ints  # -1 where it has no reading

    def covers(self, other: "_Flow") -> bool:
        """Whether the other one's energy is a part of this one's, or the same."""
        return self.meter in (WHOLE, other.meter) and self.register in (WHOLE, other.register)


def reconcile(
    received: Sequence[FileChannel], billed_kw: Floats, start_s: Ints, minutes: int
) -> Reconciliation:
    """Compare a member's billed net import with its meters' readings. NaN counts as nothing billed."""
    cells = Cells(received, start_s, minutes)
    directions = _flows(received, cells)

    def read_kw(choose: Callable[[list[_Flow]], list[_Flow]]) -> list[Floats]:
        return [_total_kw(choose(flows), cells)[cells.of_intervals].mean(axis=1) for flows in directions]

    def agrees(import_kw: Floats, export_kw: Floats) -> Flags:
        return np.isclose(import_kw - export_kw, billed_kw, rtol=1e-9, atol=ROUNDING_KW)

    import_kw, export_kw = read_kw(_less_corrected)
    differs = (import_kw + export_kw > ROUNDING_KW) & ~agrees(import_kw, export_kw)
    if differs.any():  # a later file may repeat only a part of an earlier one's sum
        differs &= ~agrees(*read_kw(list))
    return Reconciliation(import_kw, export_kw, differs)


def _flows(received: Sequence[FileChannel], cells: Cells) -> tuple[list[_Flow], list[_Flow]]:
    """The imports and the exports, each from the file that counts for it. A net series has both."""
    imports, exports = [], []
    for own in grouped(received, lambda each: repr((each.meter, each.quantity, each.register))).values():
        first, track = own[0], cells.track_of(own)
        kw, names = np.nan_to_num(track.kw), (first.meter, first.register)
        if first.quantity == "net":
            imports.append(_Flow(*names, kw.clip(0), track.priority))
            exports.append(_Flow(*names, (-kw).clip(0), track.priority))
        else:
            (imports if first.quantity == "import" else exports).append(_Flow(*names, kw, track.priority))
    return imports, exports


def _less_corrected(flows: list[_Flow]) -> list[_Flow]:
    """The flows without the readings that a later or finer one of the same energy stands in for."""
    kept = []
    for flow in flows:
        rivals = [other.priority for other in flows if other.covers(flow) or flow.covers(other)]
        counts = flow.priority >= np.max(rivals, axis=0)
        priority = np.where(counts, flow.priority, -1)
        kept.append(replace(flow, kw=flow.kw * counts, priority=priority))
    return kept


def _total_kw(flows: list[_Flow], cells: Cells) -> Floats:
    """The sum of the meters. Where a whole and its parts are both read, the larger counts."""
    zeros = np.zeros(len(cells.start_s))

    def larger(*accounts_kw: Floats) -> Floats:
        return np.take_along_axis(np.array(accounts_kw), np.abs(accounts_kw).argmax(axis=0)[None], axis=0)[
            0, :
        ]

    def of_meter(meter: str) -> Floats:
        own = [flow for flow in flows if flow.meter == meter]
        parts_kw = sum((flow.kw for flow in own if flow.register != WHOLE), zeros)
        return larger(parts_kw, *(flow.kw for flow in own if flow.register == WHOLE))

    meters = sorted({flow.meter for flow in flows} - {WHOLE})
    return larger(of_meter(WHOLE), sum(map(of_meter, meters), zeros))
