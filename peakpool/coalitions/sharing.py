"""What the members have in common: assets with several owners, and the main meter's common load.

Each member carries its slices of these in its load, so the game has only members, and keeps its core.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from numbers import Real
from typing import Literal

import numpy as np
import pandas as pd

from peakpool.arrays import Flags, Floats
from peakpool.calendar.membership import Membership
from peakpool.calendar.periods import Period, calendar_days
from peakpool.errors import InputError, suggestion
from peakpool.readings.load import load_of
from peakpool.storage.battery import Battery, OwnedBattery

Key = Literal["kwh", "equal"] | Mapping[str, float]

OWNERS_TOLERANCE = 1e-3  # so that three times 0.333 will do


def check_owners(owners: Mapping[str, float], members: Collection[str]) -> None:
    """Refuse an asset's owners unless they are members, with slices that add up to one."""
    _check_weights(owners, members, "owners")
    if not abs((total := sum(owners.values())) - 1) <= OWNERS_TOLERANCE + 1e-12:
        raise InputError(
            f"The owners' slices add up to {total:g}, not to 1. Give shares, such as 0.6 and 0.4."
        )


def check_key(key: Key, members: Collection[str]) -> None:
    """Refuse a key for the common load that is unknown, names a stranger, or gives nobody any weight."""
    if isinstance(key, Mapping):
        _check_weights(key, members, "key")
    elif key not in ("kwh", "equal"):
        raise InputError(
            f'key = {key!r} is unknown. Write "kwh", "equal", or a weight for each member\'s id.'
        )


def _check_weights(weights: Mapping[str, float], members: Collection[str], name: str) -> None:
    for member, weight in weights.items():
        if member not in members:
            raise InputError(
                f"{name} names {member!r}, which is no member. {suggestion(member, list(members))}"
            )
        if not (isinstance(weight, Real) and 0 <= float(weight) < math.inf):
            raise InputError(f"{name} gives {member} {weight!r}. Give a number, of zero or more.")
    if not any(weights.values()):
        raise InputError(f"{name} gives nobody a part. Name at least one member, with a number above zero.")


@dataclass(frozen=True)
class Sharing:
    """Who is in the pool when, who owns each asset, and by which key the common load is shared.

    Its tables have a column for each member, for each asset in `owners`, and for the `main_meter` if any.
    """

    dates: Membership = field(default_factory=Membership)
    owners: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    main_meter: str | None = None
    key: Key = "kwh"

    @property
    def membership(self) -> Membership:
        """The members' days, and each asset's: while it has an owner in the pool, within its own dates."""
        joined, left = dict(self.dates.joined), dict(self.dates.left)
        for asset, slices in self.owners.items():
            owners = [owner for owner, part in slices.items() if part]
            if owners and all(owner in self.dates.joined for owner in owners):
                joined[asset] = max(joined.get(asset, date.min), min(joined[owner] for owner in owners))
            if owners and all(owner in self.dates.left for owner in owners):
                left[asset] = min(left.get(asset, date.max), max(left[owner] for owner in owners))
        return Membership(joined, left)

    def members_of(self, columns: Iterable[str]) -> list[str]:
        """The members among a table's columns, sorted."""
        return sorted(name for name in columns if name not in self.owners and name != self.main_meter)

    def check(self, columns: Collection[str]) -> None:
        for name in (*self.owners, *filter(None, [self.main_meter])):
            if name not in columns:
                raise InputError(f"{name!r} has no column of readings. Add it, with zeros if it has no load.")
        for owners in self.owners.values():
            check_owners(owners, self.members_of(columns))
        check_key(self.key, self.members_of(columns))

    def load_kw(self, net_kw: pd.DataFrame, battery_kw: pd.DataFrame) -> pd.DataFrame:
        """Each meter's load. All batteries are behind the main meter."""
        load_kw = load_of(net_kw, battery_kw)
        if self.main_meter:
            load_kw[self.main_meter] += battery_kw.sum(axis=1).reindex(net_kw.index, fill_value=0.0)
        return load_kw

    def grid_kw(self, table_kw: pd.DataFrame) -> pd.Series:
        """The pool's import: the main meter's, or else the sum of the others. NaN where none is read."""
        summed_kw = table_kw.drop(columns=self.main_meter or []).sum(axis=1, min_count=1)
        return table_kw[self.main_meter].fillna(summed_kw) if self.main_meter else summed_kw

    def common_kw(self, table_kw: pd.DataFrame) -> pd.Series:
        """The common load: the main meter's reading less all others'."""
        return (self.grid_kw(table_kw) - table_kw.drop(columns=self.main_meter or []).sum(axis=1)).fillna(0.0)

    def slices(self, site: str, members: Sequence[str], times: pd.DatetimeIndex) -> Floats:
        """By interval and member, its part of an asset, or of a member's own battery.

        The slice of an owner who is not in the pool goes to the others, pro rata.
        """
        owners = self.owners.get(site, {site: 1.0})
        inside = self.membership.inside(pd.DataFrame(index=times, columns=[site, *members])).to_numpy()
        return _as_parts(
            np.array([owners.get(name, 0.0) for name in members]) * inside[:, 1:] * inside[:, :1]
        )

    def key_parts(self, net_kw: pd.DataFrame, members: Sequence[str], billing_day: int) -> Floats:
        """By interval and member, its part of the common load. Where the key gives none, all are equal."""
        inside = self.membership.inside(net_kw[list(members)]).to_numpy()
        weights = np.ones(inside.shape)
        if isinstance(self.key, Mapping):
            weights *= [self.key.get(member, 0.0) for member in members]
        elif self.key == "kwh":
            days, drawn_kw = (
                calendar_days(pd.DatetimeIndex(net_kw.index)),
                net_kw[list(members)].clip(lower=0),
            )
            for period in Period(days.min().date(), days.max().date()).split_at(billing_day):
                weights[period.holds(days)] = drawn_kw[period.holds(days)].sum()
        weights *= inside
        return _as_parts(np.where(weights.any(axis=1, keepdims=True), weights, inside))

    def both_ways_parts(self, load_kw: pd.DataFrame) -> Floats:
        """By interval and member, its part of what the main meter counts as both import and export.

        That goes by the energy that each exports, or else draws, as such members would have it alone too.
        """
        inside = self.membership.inside(load_kw).to_numpy()
        weights = inside.astype(float)
        for energy in (load_kw.clip(lower=0).sum(), -load_kw.clip(upper=0).sum()):
            better = inside * energy.to_numpy()
            weights = np.where(better.any(axis=1, keepdims=True), better, weights)
        return _as_parts(weights)

    def carried_kw(self, table_kw: pd.DataFrame, net_kw: pd.DataFrame, billing_day: int) -> pd.DataFrame:
        """Each member's power, with its slices of the assets and the common load. `net_kw` sets the key."""
        members, times = self.members_of(table_kw.columns), pd.DatetimeIndex(table_kw.index)
        if table_kw.empty or not (self.owners or self.main_meter):
            return table_kw[members]
        carried_kw = table_kw[members].fillna(0.0)
        for asset in sorted(self.owners):
            slices, own_kw = self.slices(asset, members, times), table_kw[[asset]].fillna(0.0).to_numpy()
            if (unowned := (own_kw[:, 0] != 0) & ~slices.any(axis=1)).any():
                raise InputError(
                    f"{asset} has readings on {times[unowned][0]:%F}, when none of its owners is in the "
                    "pool. Give it an owner who is."
                )
            carried_kw += slices * own_kw
        if self.main_meter:
            parts = self.key_parts(net_kw, members, billing_day)
            carried_kw += parts * self.common_kw(table_kw).to_numpy()[:, None]
        return carried_kw

    def owned_batteries(
        self,
        batteries: Mapping[str, Battery],
        members: Sequence[str],
        times: pd.DatetimeIndex,
    ) -> Iterator[OwnedBattery]:
        """The batteries of a game, in the order of their ids: each once for every set of its owners."""
        days = calendar_days(times)
        for name in sorted(batteries):
            owners = [member for member in members if member in self.owners.get(name, [name])]
            slices, works = self.slices(name, owners, times), batteries[name].works_on(days)
            for phase in _phases(slices):
                if (available := phase & works).any() and (parts := slices[phase.argmax()]).any():
                    by_member = dict(zip(owners, parts, strict=True))
                    row = np.array([by_member.get(member, 0.0) for member in members])
                    yield OwnedBattery(name, replace(batteries[name], outages=()), row, available)


def _as_parts(weights: Floats) -> Floats:
    """Each row's weights as parts of their sum. A row of zeros stays one."""
    whole = weights.sum(axis=1, keepdims=True)
    return np.asarray(weights / np.where(whole > 0, whole, 1.0))


def _phases(slices: Floats) -> list[Flags]:
    """The runs of intervals in which nobody's slice changes."""
    number = np.append(0, np.diff(slices, axis=0).any(axis=1).cumsum())
    return [number == each for each in range(number[-1] + 1)]
