"""A battery's state of charge: its scale, the moment that it refers to, and what it shows of the power."""

from dataclasses import dataclass, replace

import numpy as np

from peakpool.arrays import Floats
from peakpool.readings.channels import KILO, Channel
from peakpool.storage.battery import Battery
from tasks.readers.cells.context import ParseContext

FULL = {"percent": 100.0, "a fraction": 1.0}
OVERFULL = 1.05  # of the capacity, which a battery's own estimate may reach
STEPS_THAT_SHOW_A_WAY = 3
AGREEMENT = 0.7  # from -1, where the state always moves against the power, to 1
IDLE = 0.01  # of the battery's power. Its own electronics draw about so much.
CLEARLY_BETTER = 0.8  # of the other's misfit
LOSSES_EXPLAIN = 1.5  # the factor by which the energy that flows and the state's movement may differ
ANOTHER_UNIT = 100


@dataclass(frozen=True, eq=False)
class Movement:
    """Each step of the state of charge, as written, with the energy that the power put in meanwhile."""

    rise: Floats
    charged_kwh: Floats

    @property
    def agreement(self) -> float:
        """1 if the state rises with every charge, -1 if it falls, and 0 if it hardly moves."""
        products = self.rise * self.charged_kwh
        is_shown = np.count_nonzero(products) >= STEPS_THAT_SHOW_A_WAY
        return float(products.sum() / np.abs(products).sum()) if is_shown else 0.0

    @property
    def misfit(self) -> float:
        """The share of the state's movement that the power does not explain, whatever its sign and scale."""
        size = (self.rise @ self.rise) * (self.charged_kwh @ self.charged_kwh)
        return float(1 - (self.rise @ self.charged_kwh) ** 2 / size) if size else 1.0

    @property
    def kwh_per_unit(self) -> float:
        """The energy that flows for each unit of the state's movement. NaN if the two do not go together."""
        if abs(self.agreement) < AGREEMENT:
            return np.nan
        return float(np.abs(self.charged_kwh).sum() / abs(self.rise @ np.sign(self.charged_kwh)))


def movement_of(state: Channel, power: Channel | None, battery: Battery | None) -> Movement:
    """The steps between states at their intervals' ends, where the power is known all through."""
    if power is None:
        return Movement(np.empty(0), np.empty(0))
    works = np.abs(power.power_kw) > IDLE * min(
        battery.power_kw if battery else np.inf, np.abs(power.power_kw).max()
    )
    edges_s = np.column_stack([power.start_s, power.end_s]).ravel()

    def during_steps(amounts: Floats) -> Floats:
        totals = np.repeat(np.append(0, np.cumsum(amounts)), 2)[1:-1]
        return np.asarray(np.diff(np.interp(state.end_s, edges_s, totals)).round(9))

    is_known = np.isclose(during_steps(60 * power.minutes.astype(float)), np.diff(state.end_s))
    return Movement(np.diff(state.values)[is_known], -during_steps(power.energy_kwh * works)[is_known])


def at_interval_ends(state: Channel, power: Channel | None, context: ParseContext) -> Channel:
    """The states moved back by an interval, if the power shows that each row has the one at its start."""
    earlier = replace(state, start_s=state.start_s - 60 * state.minutes)
    at_start, at_end = (movement_of(each, power, None) for each in (earlier, state))
    is_at_start = abs(at_start.agreement) >= AGREEMENT and at_start.misfit < CLEARLY_BETTER * at_end.misfit
    if is_at_start and (np.diff(earlier.start_s) >= 60 * earlier.minutes[:-1]).all():
        context.explain(f"{state.label!r} is of each interval's start, as the power shows.")
        return earlier
    return state


def scale_of(state: Channel, stated: str, movement: Movement, battery: Battery | None) -> str:
    """One of FULL, or a unit of energy. `stated` is what the file says, if anything."""
    if stated in KILO:
        return stated
    highest = np.quantile(state.values, 0.9)
    # A spreadsheet keeps a percentage as a fraction.
    is_fraction = bool(highest <= OVERFULL and (state.values % 1).any())
    scales = ["a fraction"] * is_fraction + ["percent"] * bool(stated or highest <= 100 * OVERFULL)
    if not stated:
        scales += ["wh" if battery and highest > 2 * battery.capacity_kwh else "kwh"]
    if battery:
        fitting = (each for each in scales if _apart(movement, each, battery) <= LOSSES_EXPLAIN)
        return next(fitting, scales[0])
    return scales[0]


def in_kwh(state: Channel, scale: str, battery: Battery, context: ParseContext) -> Channel:
    """The channel `soc_kwh`, without the values that no battery can have."""
    soc_kwh = (state.values * _kwh_per_unit(scale, battery)).round(9)
    possible = (soc_kwh >= 0) & (soc_kwh <= battery.capacity_kwh * (OVERFULL if scale in FULL else 2))
    if not possible.all():
        context.warn(
            f"{(~possible).sum():,} values of {state.label!r}, such as {state.values[~possible][0]:g}, are "
            f"impossible for a battery of {battery.capacity_kwh:g} kWh. They were left out."
        )
    return replace(state, quantity="soc_kwh", unit="kwh", values=soc_kwh).take(possible)


def check_size(movement: Movement, scale: str, battery: Battery, context: ParseContext) -> None:
    """Warn if the energy that flows does not suit the state's movement. Refuse what must be another unit."""
    if (apart := _apart(movement, scale, battery)) > LOSSES_EXPLAIN:
        share = movement.kwh_per_unit / _kwh_per_unit(scale, battery)
        cause = (
            f"its charge and discharge are {share:.3g} times what its state of charge shows for a battery of "
            f"{battery.capacity_kwh:g} kWh. Check their unit, and capacity_kwh in pool.toml."
        )
        if apart > ANOTHER_UNIT:
            raise context.error(cause)
        context.warn(cause)


def _kwh_per_unit(scale: str, battery: Battery) -> float:
    return battery.capacity_kwh / FULL[scale] if scale in FULL else KILO[scale]


def _apart(movement: Movement, scale: str, battery: Battery) -> float:
    """The factor between the energy that flows and the state's movement, from 1 up. NaN if none shows."""
    ratio = movement.kwh_per_unit / _kwh_per_unit(scale, battery)
    return max(ratio, 1 / ratio)
