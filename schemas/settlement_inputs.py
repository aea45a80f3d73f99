"""The inputs of a settlement, apart from its readings. They are stored, so later versions must read them."""

from datetime import date

from pydantic import BaseModel


class MemberInputs(BaseModel):
    name: str
    first_day: date
    last_day: date
    battery: dict[str, float] | None


class SettlementInputs(BaseModel):
    name: str
    timezone: str
    interval_minutes: int
    tariff: str  # a hash of its terms on these days
    members: dict[str, MemberInputs]
    limits: dict[str, int | None]
    history_days: int  # that a ratchet looks back on
    history: dict[str, str]  # by member, a hash of its readings of those days

    @property
    def names(self) -> dict[str, str]:
        return {member: own.name for member, own in self.members.items()}
