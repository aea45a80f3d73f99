"""Check the common load, which is the main meter's reading less all others', and find why it is off."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from peakpool.arrays import Flags, Floats

LOWEST_SHARE, HIGHEST_SHARE = -0.02, 0.3  # of the energy
# Transformers' usual ratios, and the factors between units.
MULTIPLIERS = (2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40, 50, 60, 75, 80, 100, 120, 150, 160, 200)
LARGE_MULTIPLIERS = (250, 300, 400, 500, 600, 800, 1000, 1200, 1500, 2000, 3000, 4000, 6000, 10000)
FACTORS = [factor for each in MULTIPLIERS + LARGE_MULTIPLIERS for factor in (each, 1 / each)]
SHIFTS_MINUTES = (15, 30, 60, 120)
STEADIER = 0.6  # times the roughness: a change that takes so much off it is no coincidence
NEARLY = 0.9
MOSTLY_COMMON = 0.7  # of the energy: hardly a missing meter

FaultKind = Literal["multiplier", "sign", "twice", "clock"]


@dataclass(frozen=True)
class Fault:
    """A fault of one meter. Its readings would fit if multiplied by `factor`, and moved `minutes` later."""

    site: str
    kind: FaultKind
    factor: float = 1.0
    minutes: int = 0


@dataclass(frozen=True)
class Imbalance:
    """A common load that is implausible. The shares are of the energy that is used behind the main meter."""

    share: float
    negative_share: float  # of the intervals in which it is below zero
    faults: list[Fault]  # each would explain it, the likeliest first

    @property
    def is_a_fault(self) -> bool:
        """Whether a reading must be wrong. A large common load, or one that exports at noon, may be real."""
        return bool(self.faults) or self.share < LOWEST_SHARE


class Balance:
    """The readings of the main meter and of those behind it, in the intervals in which all were read.

    Only the energy counts where a reading was `spread`, as its intervals' values are not known.
    """

    def __init__(self, net_kw: pd.DataFrame, main_meter: str, spread: Flags, minutes: int) -> None:
        self._net_kw = {str(site): kw.to_numpy(dtype=float) for site, kw in net_kw.items()}
        self._main_meter, self._minutes, self._is_fine = main_meter, minutes, ~spread
        behind_kw = net_kw.drop(columns=main_meter).to_numpy(dtype=float)
        self._common_kw = self._net_kw[main_meter] - behind_kw.sum(axis=1)
        self._drawn_kw = behind_kw.clip(0).sum(axis=1)

    def imbalance(self) -> Imbalance | None:
        """What is wrong with the common load, or None if it is plausible."""
        share, negative_share = self._shares(self._common_kw, self._drawn_kw)
        if _is_plausible(share, negative_share):
            return None
        found, roughness_kw = [], _roughness_kw(self._common_kw)
        for fault in self._candidates(with_clocks=LOWEST_SHARE <= share <= HIGHEST_SHARE):
            common_kw, drawn_kw = self._mended(fault)
            if not _is_plausible(*(shares := self._shares(common_kw, drawn_kw))):
                continue
            # Many a change brings the energy within bounds. The right one also takes that meter's ups and
            # downs out of the common load, unless nothing else could explain so large an error.
            is_main, left_kw = fault.site == self._main_meter, _roughness_kw(common_kw)
            is_gross = is_main and not -HIGHEST_SHARE <= share <= MOSTLY_COMMON
            if is_gross or left_kw < STEADIER * roughness_kw:
                left_kw *= NEARLY if fault.kind == "twice" else 1  # a large divisor does about the same
                found.append(((round(left_kw, 6), not is_main, abs(shares[0])), fault))
        return Imbalance(
            share, negative_share, [fault for _, fault in sorted(found, key=lambda pair: pair[0])]
        )

    def counts_twice(self, site: str) -> bool:
        """Whether the common load mirrors this site, as it does if another meter has its power too."""
        without_kw, _ = self._mended(Fault(site, "twice", 0))
        return _roughness_kw(without_kw) < STEADIER * _roughness_kw(self._common_kw)

    def _candidates(self, with_clocks: bool) -> Iterator[Fault]:
        shifts = {self._minutes, *(each for each in SHIFTS_MINUTES if each % self._minutes == 0)}
        energy = {site: np.nansum(np.abs(kw)) for site, kw in self._net_kw.items()}
        for site in self._net_kw:
            yield from (Fault(site, "multiplier", factor) for factor in FACTORS)
            yield Fault(site, "sign", -1)
            if site != self._main_meter and energy[site] <= energy[self._main_meter]:
                yield Fault(site, "twice", 0)
            for minutes in sorted(shifts) if with_clocks else []:
                yield from (Fault(site, "clock", minutes=way * minutes) for way in (1, -1))

    def _mended(self, fault: Fault) -> tuple[Floats, Floats]:
        """The common load, and what the other meters draw, without this fault."""
        read_kw = self._net_kw[fault.site]
        mended_kw = fault.factor * np.roll(read_kw, fault.minutes // self._minutes)
        if fault.site == self._main_meter:
            return self._common_kw + mended_kw - read_kw, self._drawn_kw
        return self._common_kw + read_kw - mended_kw, self._drawn_kw - read_kw.clip(0) + mended_kw.clip(0)

    def _shares(self, common_kw: Floats, drawn_kw: Floats) -> tuple[float, float]:
        is_read = np.isfinite(common_kw)
        total_kw, negative_kw = common_kw[is_read].sum(), common_kw[is_read & self._is_fine].clip(max=0).sum()
        used_kw = drawn_kw[is_read].sum() + max(total_kw, 0)
        return (float(total_kw / used_kw), float(negative_kw / used_kw)) if used_kw > 0 else (0.0, 0.0)


def _is_plausible(share: float, negative_share: float) -> bool:
    return min(share, negative_share) >= LOWEST_SHARE and share <= HIGHEST_SHARE


def _roughness_kw(power_kw: Floats) -> float:
    """The mean step from one interval to the next."""
    steps_kw = np.abs(np.diff(power_kw))
    return round(float(np.nanmean(steps_kw)), 9) if np.isfinite(steps_kw).any() else 0.0
