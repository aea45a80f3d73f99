"""How a unit is written."""


def spelled(unit: str) -> str:
    """A unit as people write it: kWh for kwh."""
    return unit.replace("w", "W").replace("m", "M")
