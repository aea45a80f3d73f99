"""Assign a meter file's channels to sites: by a listed meter, by a site's id, or by the file's folder."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from peakpool.errors import InputError, listing, suggestion
from peakpool.readings.channels import METER_QUANTITIES, Channel
from peakpool.readings.metering import WHOLE
from schemas.config.meter import ReadOptions, meter_key
from schemas.config.sites import MainMeterConfig, MemberConfig
from tasks.readers.cells.context import ParseContext
from tasks.readers.meters.formats import Document, merge_channels, read_documents

BATTERY_FOLDER = "battery"


@dataclass(frozen=True, eq=False)
class Owner:
    """The member, and which of its meters, that a channel belongs to."""

    member: MemberConfig
    meter: str = WHOLE
    is_battery: bool = False  # the file is in the member's folder for its battery


@dataclass(frozen=True, eq=False)
class RoutedFile:
    """A file's channels by member, under the names that their meters have in the store."""

    by_member: dict[str, list[Channel]]
    how_read: str
    warnings: list[str]

    @property
    def channels(self) -> list[Channel]:
        return [channel for own in self.by_member.values() for channel in own]


class Router:
    """Reads the meter files of a pool, each with its members' options."""

    def __init__(self, members: Sequence[MemberConfig], timezone: str, minutes: int = 0) -> None:
        self.timezone, self.minutes = timezone, minutes
        self._by_id = {member.id.casefold(): Owner(member) for member in members}
        self._by_meter = {meter.key: Owner(each, meter.key) for each in members for meter in each.meter}

    def context_for(self, path: str) -> ParseContext:
        """The context for parsing a file at this path in the pool's folder."""
        folder = self._folder(path)

        def options_for(names: set[str]) -> ReadOptions:
            named = [self._by_id[key] for key in map(str.casefold, names) if key in self._by_id]
            return _common_options(self._listed(names) or ([folder] if folder else named), path)

        def is_known(name: str) -> bool:
            """In one member's folder, another's id is more likely a plain word, such as solar."""
            owner = self._by_id.get(name.casefold())
            is_a_member = bool(owner and (not folder or owner.member is folder.member))
            return is_a_member or meter_key(name) in self._by_meter

        def multiplier_for(names: Sequence[str]) -> float:
            named = [
                self._by_id[name.casefold()]
                for name in names
                if is_known(name) and name.casefold() in self._by_id
            ]
            if not (owner := next(iter(self._listed(names) or named), folder)):
                return 1.0
            member = owner.member
            factors = {member.multiplier_of(meter.key) for meter in member.listed(owner.meter)}
            return max(factors, default=member.multiplier) if len(factors) <= 1 else 1.0

        context = ParseContext(
            path,
            self.timezone,
            options_for=options_for,
            is_known=is_known,
            multiplier_for=multiplier_for,
            pool_minutes=self.minutes,
        )
        if folder:
            context.battery_folder = _battery_folder(folder.member)
        if folder and folder.is_battery:
            if isinstance(folder.member, MainMeterConfig):
                raise InputError(
                    f"{path}: the main meter has no battery. Enter it under [[assets]] in pool.toml, and "
                    "move its files to that asset's folder."
                )
            if not folder.member.battery:
                raise InputError(
                    f"{path}: {context.battery_folder} is for a battery's files, but {folder.member.id} has "
                    f"none in pool.toml. Add it there. A meter's file goes in inbox/{folder.member.id}/."
                )
            context.battery, context.battery_options = folder.member.battery, folder.member.battery_files
        return context

    def battery_settings(self, path: str) -> str:
        """What of pool.toml decides how this file is read as a battery's. Empty if it cannot be one."""
        if path.lower().endswith(".zip"):  # it may hold such folders
            members = [owner.member for owner in self._by_id.values()]
        else:
            members = [folder.member] if (folder := self._folder(path)) and folder.is_battery else []
        return "".join(
            f" {each.battery.capacity_kwh} {each.battery.power_kw} {each.battery_files.stated()}"
            for each in members
            if each.battery
        )

    def read(self, source: str, data: bytes) -> RoutedFile:
        """Read a file, and assign its channels. Unknown meters are left out with a warning."""
        documents = read_documents(data, source, self.context_for)
        found, unknown = defaultdict(list), {}
        for document in documents:
            folder = self._folder(document.path)
            for channel in document.channels:
                owner = self.owner(channel, document)
                if isinstance(owner, Owner):
                    if channel.quantity not in METER_QUANTITIES and not owner.member.battery:
                        raise InputError(
                            f"{source}: the column {channel.label!r} is of a battery, but {owner.member.id} "
                            "has none in pool.toml. Add the battery, or remove the column."
                        )
                    meter = owner.meter if channel.quantity in METER_QUANTITIES else WHOLE
                    found[owner.member.id].append(replace(channel, meter=meter))
                elif document.own_header or not channel.meter or (channel.by_column and folder):
                    raise InputError(f"{document.own_header or document.context.source}: {owner}")
                else:
                    unknown[channel.meter] = f"{document.context.source}: {owner}"
        if not found:
            raise InputError(next(iter(unknown.values())))
        left_out = f"{source}: no member lists the meters {listing(list(unknown))}, so they were left out."
        by_member = {member: merge_channels(own, source, self.timezone) for member, own in found.items()}
        how_read = dict.fromkeys(sentence for each in documents for sentence in each.context.how_read)
        warnings = [warning for each in documents for warning in each.context.warnings]
        return RoutedFile(by_member, " ".join(how_read), [left_out] * bool(unknown) + warnings)

    def owner(self, channel: Channel, document: Document) -> Owner | str:
        """The channel's owner, or else a sentence that says why it has none."""
        names = [name for name in (channel.meter, *channel.aliases) if name]
        folder = self._folder(document.path)
        if folder and folder.is_battery and not document.own_header:
            if channel.quantity in METER_QUANTITIES:
                raise InputError(
                    f"{document.context.source} has a meter's format, but is in a battery's folder. Move it "
                    f"to inbox/{folder.member.id}/, or export the battery's readings as a table."
                )
            return folder
        if listed := self._listed(names):
            if listed[0].member is not listed[-1].member:
                owners = listing([owner.member.id for owner in listed])
                raise InputError(
                    f"{document.path}: {listing(names)} name one meter, but are listed for {owners}. "
                    "Keep one."
                )
            return listed[0]
        for name in names:
            if name.casefold() in self._by_id and (document.own_header or document.context.is_known(name)):
                member = self._by_id[name.casefold()].member
                return Owner(member) if name == channel.meter else _unlisted(channel, member)
        is_alone = len({each.meter for each in document.channels}) == 1
        if folder and is_alone and folder.meter:
            return folder
        if folder and (is_alone or not channel.by_column):
            return _unlisted(replace(channel, meter=WHOLE) if channel.by_column else channel, folder.member)
        return self._why_unknown(channel, document)

    def _listed(self, names: Iterable[str]) -> list[Owner]:
        return [self._by_meter[key] for key in map(meter_key, names) if key in self._by_meter]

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
                f'no member has its meter. Set meter = "{channel.meter:.60}" for one in pool.toml, or '
                "move the file to inbox/<id>/."
            )
        return "it names no meter and no member. Move it to its member's folder, inbox/<id>/."

    def _folder(self, path: str) -> Owner | None:
        """The owner after whom the innermost folder of the path is named, if any."""
        found = None
        for name in path.split("/")[1:-1]:
            owner = self._by_meter.get(meter_key(name)) or self._by_id.get(name.casefold())
            if found and name.casefold() == BATTERY_FOLDER and _is_for_its_battery(found, owner):
                owner = replace(found, is_battery=True)
            found = owner or found
        return found


def _battery_folder(member: MemberConfig) -> str:
    """Where a member's battery files go: one level down if it has a meter that is called battery."""
    return f"inbox/{member.id}/" + f"{BATTERY_FOLDER}/" * (1 + bool(member.listed(BATTERY_FOLDER)))


def _is_for_its_battery(parent: Owner, namesake: Owner | None) -> bool:
    """Whether a folder called battery is for the parent's battery. A meter or a member may be so called."""
    if not namesake or namesake is parent:
        return True
    is_its_meter = bool(namesake.meter) and namesake.member is parent.member
    return bool(parent.member.battery) and not is_its_meter


def _unlisted(channel: Channel, member: MemberConfig) -> Owner | str:
    """The owner of a meter that pool.toml does not list. A member that lists its meters has no others."""
    if not member.meter:
        return Owner(member, meter_key(channel.meter))
    if not channel.meter and len(member.meter) == 1:
        return Owner(member, member.meter[0].key)
    folder = f"inbox/{member.id}/{member.meter[0].id}/"
    move = f"move the file to the folder of the one that it is of, such as {folder}."
    if channel.meter:
        return f'{member.id} lists other meters. Add "{channel.meter:.60}" if it is one more, or {move}'
    return f"it names no meter, and {member.id} has several. So {move}"


def _common_options(owners: list[Owner], path: str) -> ReadOptions:
    """The options that all of a file's members have, since a file is read in one way."""
    stated = {owner.member.id: owner.member.stated() for owner in owners}
    first, *others = list(stated.values()) or [{}]
    if any(each.get("clock") != first.get("clock") for each in others):  # no ambiguity would show it
        raise InputError(
            f"{path} is of {listing(sorted(stated))}, who differ in clock. Make them agree in pool.toml, or "
            "give each a file of its own."
        )
    common = {key: value for key, value in first.items() if all(each.get(key) == value for each in others)}
    return ReadOptions.model_validate(common)
