"""Write the reference of commands, pool.toml and settings from the code: `python docs/generate.py`.

A page marks each such part with `<!-- generated: KIND NAME -->` and `<!-- end -->`.
"""

import inspect
import json
import re
from collections.abc import Iterable, Sequence
from datetime import date, time
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import click
from pydantic.fields import FieldInfo

from flows.cli import cli
from schemas.config.errors import SECTIONS, own_keys
from schemas.config.meter import ReadOptions
from schemas.config.tariff import TermsConfig
from schemas.settings import Settings

PART = re.compile(r"<!-- generated: (\w+) ?(\S*) -->\n.*?<!-- end -->", re.DOTALL)
TYPE_NAMES = {
    str: "text",
    float: "number",
    int: "integer",
    bool: "boolean",
    date: "date",
    time: "time",
}
# These keys take more than their annotation says.
LOOSE_TYPES = {
    "meter": "text, table or list",
    "column": "text or list",
    "export_column": "text or list",
    "key": "text or table",
    "outages": "list of dates or text",
    "holidays": "date, text or list",
}


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def command_part(name: str) -> str:
    """A command's help text, usage and options."""
    command = cli.commands[name]
    context = click.Context(command, info_name=f"peakpool {name}")
    usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
    rows = [option_row(each, context) for each in command.params if isinstance(each, click.Option)]
    description = inspect.cleandoc(command.help or "").replace("\b\n", "")
    return "\n\n".join([description, f"Usage: `{usage}`", table(["Option", "Meaning"], rows)])


def option_row(option: click.Option, context: click.Context) -> tuple[str, str]:
    flags, meaning = " / ".join(option.opts + option.secondary_opts), option.help or ""
    if isinstance(option.type, click.Choice):
        flags += " NAME"
        meaning += f" One of {', '.join(f'`{choice}`' for choice in option.type.choices)}."
    elif not option.is_flag:
        flags += f" {option.make_metavar(context)}"
    if option.required:
        meaning += " Required."
    if option.show_default:
        meaning += f" By default `{option.default}`."
    return " / ".join(f"`{flag}`" for flag in flags.split(" / ")), meaning


def overview_part(_: str) -> str:
    rows = [(f"[`{name}`](#{name})", each.get_short_help_str(200)) for name, each in cli.commands.items()]
    return table(["Command", "What it does"], sorted(rows))


def keys_part(section: str) -> str:
    """A table of pool.toml. Keys that it inherits are listed once, under their own heading."""
    fields = (ReadOptions if section == "options" else SECTIONS[section]).model_fields
    inherited = {"members": ReadOptions.model_fields, "changes": TermsConfig.model_fields}.get(section, {})
    rows = [
        (
            f"`{key}`",
            LOOSE_TYPES.get(key) or type_name(field.annotation),
            default_of(field),
            field.description,
        )
        for key, field in fields.items()
        if key not in inherited and (section == "options" or key in own_keys(section))
    ]
    return table(["Key", "Type", "Default", "Meaning"], rows)


def settings_part(_: str) -> str:
    rows = [
        (
            f"`PEAKPOOL_{name.upper()}`",
            "all cores" if name == "workers" else default_of(field),
            field.description,
        )
        for name, field in Settings.model_fields.items()
    ]
    return table(["Variable", "Default", "Meaning"], rows)


def type_name(annotation: Any) -> str:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return type_name(arguments[0])
    if origin is Literal:
        return ", ".join(f'`"{value}"`' for value in arguments)
    if origin in (Union, UnionType):
        return " or ".join(type_name(each) for each in arguments if each is not NoneType)
    if origin is list:
        return f"list of {type_name(arguments[0])}s".replace("texts", "text")
    return TYPE_NAMES.get(annotation, "table")


def default_of(field: FieldInfo) -> str:
    """As it is written in TOML. Empty for a key that is simply absent by default."""
    match default := field.default:
        case _ if field.is_required():
            return "required"
        case time():
            return f'`"{default:%H:%M}"`'
        case Path():
            return f"`{default}`"
        case str() | bool():
            return f"`{json.dumps(default)}`"
        case int() | float():
            return f"`{default:g}`"
    return ""


PARTS = {"command": command_part, "overview": overview_part, "keys": keys_part, "settings": settings_part}


def regenerated(text: str) -> str:
    """A page's text with its generated parts brought up to date."""

    def part(found: re.Match[str]) -> str:
        return f"{found[0].splitlines()[0]}\n\n{PARTS[found[1]](found[2])}\n\n<!-- end -->"

    return PART.sub(part, text)


if __name__ == "__main__":
    for page in Path(__file__).parent.rglob("*.md"):
        page.write_text(regenerated(page.read_text(encoding="utf-8")), encoding="utf-8")
