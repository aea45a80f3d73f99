"""The files of a settlement or a study that are for programs: its CSV files, its JSON and its inputs."""

from collections.abc import Mapping, Sequence
from pathlib import PurePath

from peakpool.settlement.periods import PeriodResult
from schemas.results.settlement import Amount, PeriodReport, SettleReport
from tasks.readers.game_table import game_csv
from tasks.readers.pool import LoadedWorkspace
from tasks.readings.flags import flag_warnings
from tasks.workspace.files import CsvCell, csv_text
from tasks.workspace.folder import CONFIG

# Every pool has these lines. Others come after them, so that these columns keep their places.
COMMON_LINES = ("share", "battery_result", "own_wear", "tariff_adjustment", "invoice_adjustment", "rounding")


def split_files(
    report: PeriodReport, results: Sequence[PeriodResult], names: Mapping[str, str]
) -> dict[str, str]:
    """shares.csv, the tables of coalitions and result.json, by name."""
    columns: dict[str, Mapping[str, CsvCell]] = {
        "name": names,
        "alone": report.alone,
        "shapley": report.shapley or dict.fromkeys(report.shares),
        "share": report.shares,
        "alone_exact": report.alone_exact,
        "saving": report.savings,
    }
    rows = [[member, *(column[member] for column in columns.values())] for member in report.shares]
    files = {"shares.csv": csv_text(["member", *columns], rows)}
    for result in results:
        name = "coalitions.csv" if len(results) == 1 else f"coalitions-{result.label}.csv"
        files[name] = game_csv(result.allocation)
        if result.exact and result.exact.allocation:
            files[f"exact-{name}"] = game_csv(result.exact.allocation)
    return files | {"result.json": report.model_dump_json(indent=2, exclude={"folder", "approved"}) + "\n"}


def config_files(workspace: LoadedWorkspace) -> dict[str, str]:
    """Copies of pool.toml and the tariff's files. Those may lie anywhere, so their folders are dropped."""
    others = sorted(set(workspace.texts) - {CONFIG})
    copies = {
        f"inputs/tariff-{n}-{PurePath(name).name}": workspace.texts[name] for n, name in enumerate(others, 1)
    }
    return copies | {f"inputs/{CONFIG}": workspace.texts[CONFIG]}


def reference(report: SettleReport, member: str) -> str:
    """The reference that names one statement among all of a pool's."""
    return f"{report.period}/r{report.revision}/{member}"


def invoices_csv(report: SettleReport, names: Mapping[str, str]) -> str:
    """invoices.csv: a row for each member, with a column for each line of its invoice."""
    zero = report.bill - report.bill
    no_lines = dict.fromkeys([*COMMON_LINES, *(name for own in report.lines.values() for name in own)], zero)
    amounts, balances, dues = report.amounts, report.balances, report.due_amounts
    none = Amount(net=zero, tax=zero)
    rows: list[dict[str, CsvCell]] = []
    for member in balances | dues:
        amount, due, balance = (
            amounts.get(member, none),
            dues.get(member, none),
            balances.get(member, none).total,
        )
        is_later = member not in dues
        rows.append(
            {
                "member": member,
                "name": names[member],
                "amount": amount.total,
                "already_invoiced": amount.total - balance,
                "due": due.total,
                "currency": report.currency,
                "period": report.period,
                "first_day": str(report.first_day),
                "last_day": str(report.last_day),
                "revision": report.revision,
                "status": "provisional" if report.provisional else "final",
                "document": "none" if is_later else "credit note" if due.total < 0 else "statement",
                "reference": reference(report, member),
                "notes": " ".join(flag_warnings([flag for flag in report.marks if flag.member == member])),
                **no_lines,
                **report.lines.get(member, {}),
                "kwh": report.kwh.get(member, 0.0),
                "net": amount.net,
                "tax": amount.tax,
                "due_net": due.net,
                "due_tax": due.tax,
                "carried": sum((each.total for each in report.carried.get(member, [])), zero),
                "carried_forward": balance if is_later else zero,
            }
        )
    return csv_text(list(rows[0]), [list(row.values()) for row in rows])
