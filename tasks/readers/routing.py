"""Whose readings a file holds: by a listed meter, by a member's id as a name, or by the file's folder."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from peakpool.errors import InputError, listing, suggestion
from peakpool.readings.channels import OF_A_METER, Channel
from peakpool.readings.metering import WHOLE
from schemas.config.meter import ReadOptions, meter_key
from schemas.config.pool import MemberConfig
from tasks.readers.cells.context import ParseContext
from tasks.readers.meters.formats import Document, merged, read_documents


@dataclass(frozen=True, eq=False)
class Owner:
    member: MemberConfig
    meter: str = WHOLE


@dataclass(frozen=True, eq=False)
class Routed:
    """A file's channels, under the names of their meters in the store."""

    by_member: dict[str, list[Channel]]
    how_read: str
    warnings: list[str]

    @property
    def channels(self) -> list[Channel]:
        return [channel for own in self.by_member.values() for channel in own]


class Router:
    def __init__(self, members: Sequence[MemberConfig], timezone: str, minutes: int = 0) -> None:
        self.timezone, self.minutes = timezone, minutes
        self._by_id = {member.id.casefold(): Owner(member) for member in members}
        self._by_meter = {meter.key: Owner(each, meter.key) for each in members for meter in each.meter}

    def reading_for(self, path: str) -> ParseContext:
        folder = self._folder(path)

        def options_for(names: set[str]) -> ReadOptions:
            listed = [self._by_meter[key] for key in map(meter_key, names) if key in self._by_meter]
            named = [self._by_id[key] for key in map(str.casefold, names) if key in self._by_id]
            return _common_options(listed or ([folder] if folder else named), path)

        def is_known(name: str) -> bool:
            """In one member's folder, another's id is more likely a plain word, such as solar."""
            owner = self._by_id.get(name.casefold())
            is_a_member = bool(owner and (not folder or owner.member is folder.member))
            return is_a_member or meter_key(name) in self._by_meter

        return ParseContext(
            path, self.timezone, options_for=options_for, is_known=is_known, minutes=self.minutes
        )

    def read(self, source: str, data: bytes) -> Routed:
        documents = read_documents(data, source, self.reading_for)
        found, strangers = defaultdict(list), {}
        for document in documents:
            for channel in document.channels:
                owner = self.owner(channel, document)
                if isinstance(owner, Owner):
                    _require_battery(channel, owner.member, source)
                    meter = owner.meter if channel.quantity in OF_A_METER else WHOLE
                    found[owner.member.id].append(replace(channel, meter=meter))
                elif (
                    document.own_header
                    or not channel.meter
                    or (channel.by_column and self._folder(document.path))
                ):
                    raise InputError(f"{document.own_header or document.reading.source}: {owner}")
                else:
                    strangers[channel.meter] = f"{document.reading.source}: {owner}"
        if not found:
            raise InputError(next(iter(strangers.values())))
        left_out = f"{source}: no member lists the meters {listing(list(strangers))}, so they were left out."
        by_member = {member: merged(channels, source, self.timezone) for member, channels in found.items()}
        account = dict.fromkeys(sentence for each in documents for sentence in each.reading.account)
        warnings = [warning for each in documents for warning in each.reading.warnings]
        return Routed(by_member, " ".join(account), [left_out] * bool(strangers) + warnings)

    def owner(self, channel: Channel, document: Document) -> Owner | str:
        """Or else why there is none."""
        names = [name for name in (channel.meter, *channel.aliases) if name]
        folder = self._folder(document.path)
        if listed := [self._by_meter[key] for key in map(meter_key, names) if key in self._by_meter]:
            if listed[0].member is not listed[-1].member:
                owners = listing([owner.member.id for owner in listed])
                raise InputError(
                    f"{document.path}: {listing(names)} name one meter, but are listed for {owners}. "
                    "Keep one."
                )
            return listed[0]
        for name in names:
            if name.casefold() in self._by_id and (document.own_header or document.reading.is_known(name)):
                member = self._by_id[name.casefold()].member
                return Owner(member) if name == channel.meter else _unlisted(channel, member)
        is_alone = len({each.meter for each in document.channels}) == 1
        if folder and is_alone and folder.meter:
            return folder
        if folder and (is_alone or not channel.by_column):
            return _unlisted(replace(channel, meter=WHOLE) if channel.by_column else channel, folder.member)
        return self._why_unknown(channel, document)

    def _why_unknown(self, channel: Channel, document: Document) -> str:
        if document.own_header:
            nearest = suggestion(channel.meter, [owner.member.id for owner in self._by_id.values()])
            remedy = f"{nearest} If it is new, add it to pool.toml."
            return f"the column {channel.label!r} names an unknown member. {remedy}"
        if channel.by_column:
            return (
                f"the column {channel.label!r} is one of several that could each be a meter. List "
                f"{channel.meter!r} under a member's meter in pool.toml, or name those that count with "
                "column."
            )
        if channel.meter:
            return (
                f"no member has its meter. Set meter = {_quoted(channel.meter)} for one in pool.toml, or "
                "move the file to inbox/<id>/."
            )
        return "it names no meter and no member. Move it to its member's folder, inbox/<id>/."

    def _folder(self, path: str) -> Owner | None:
        """The innermost one that is named after a meter or a member."""
        folders = path.split("/")[1:-1]
        for name in reversed(folders):
            if owner := self._by_meter.get(meter_key(name)) or self._by_id.get(name.casefold()):
                return owner
        return None


def _unlisted(channel: Channel, member: MemberConfig) -> Owner | str:
    """A member that lists its meters has no others, and must be told which of them a file is of."""
    if not member.meter:
        return Owner(member, meter_key(channel.meter))
    if not channel.meter and len(member.meter) == 1:
        return Owner(member, member.meter[0].key)
    folder = f"inbox/{member.id}/{member.meter[0].id}/"
    move = f"move the file to the folder of the one that it is of, such as {folder}."
    if channel.meter:
        return f"{member.id} lists other meters. Add {_quoted(channel.meter)} if it is one more, or {move}"
    return f"it names no meter, and {member.id} has several. So {move}"


def _quoted(meter: str) -> str:
    return f'"{meter:.60}"'


def _require_battery(channel: Channel, member: MemberConfig, source: str) -> None:
    if channel.quantity not in OF_A_METER and not member.battery:
        raise InputError(
            f"{source}: the column {channel.label!r} is of a battery, but {member.id} has none in pool.toml. "
            "Add the battery, or remove the column."
        )


def _common_options(owners: list[Owner], path: str) -> ReadOptions:
    """A file is read in one way, so an option counts only if all of its members have it."""
    stated = {owner.member.id: owner.member.stated() for owner in owners}
    first, *others = list(stated.values()) or [{}]
    if any(each.get("clock") != first.get("clock") for each in others):  # no doubt would ask for it
        raise InputError(
            f"{path} is of {listing(sorted(stated))}, who differ in clock. Make them agree in pool.toml, or "
            "give each a file of its own."
        )
    common = {key: value for key, value in first.items() if all(each.get(key) == value for each in others)}
    return ReadOptions.model_validate(common)
