"""Bills and tariffs in words and tables."""

from peakpool.calendar.windows import months_in_words
from schemas.results.settlement import BillReport, LineReport, Season, TariffReport
from tasks.pages.summary import Summary


def of_bills(report: BillReport) -> list[Summary]:
    unit = f", in {report.currency}" if report.currency else ""
    summaries = [
        Summary(
            f"Bill for {each.first_day} to {each.last_day}{unit}",
            [],
            [],
            [
                ["line", "peak at", "quantity", "price", "amount"],
                *map(_row, each.lines),
                ["total", "", "", "", f"{each.total:,}"],
            ],
            text_columns=2,
        )
        for each in report.periods
    ]
    meters = " + ".join(report.meters)
    basis = f"{report.interval_minutes}-minute readings of {meters}, on the clock of {report.timezone}."
    total = sum(each.total for each in report.periods)
    return [
        *summaries,
        Summary(f"Total: {total:,} {report.currency or ''}".strip(), [basis], report.warnings),
    ]


def _row(line: LineReport) -> list[str]:
    label = f"{line.kind}: {line.name}" if line.unit and line.kind not in line.name else line.name
    quantity = (
        "" if line.quantity is None else f"{line.quantity:,.{3 if line.unit == 'kW' else 1}f} {line.unit:<3}"
    )
    peak_at = "ratchet floor" if line.ratcheted else f"{line.at:%F %R}" if line.at else ""
    return [label, peak_at, quantity, "" if line.price is None else f"{line.price:.7g}", f"{line.amount:,}"]


def of_tariff(report: TariffReport) -> list[Summary]:
    summaries = []
    for version in report.versions:
        since = f"From {version.starts}: " if version.starts else ""
        summaries += [
            Summary(
                since + months_in_words(season.months).replace("all year", "All year"),
                [*version.notes, ""] if version.notes and season is version.seasons[-1] else [],
                [],
                _week(season),
                text_columns=6,
                has_total=False,
            )
            for season in version.seasons
        ]
    sentences = [f"A billing period starts on day {report.billing_day} of the month."]
    if report.holidays:
        days = ", ".join(f"{day.day} {day:%b}" for day in report.holidays)
        sentences.append(f"In {report.holidays[0].year} these holidays count as weekends: {days}.")
    unit = f" in {report.currency}," if report.currency else ""
    return [
        *summaries,
        Summary(f"Prices are{unit} per kWh, and demand charges per kW.", sentences, report.warnings),
    ]


def _week(season: Season) -> list[list[str]]:
    rows = [["days", "hours", "energy", "price", "export", "demand charges"]]
    for span in season.spans:
        price = "by interval" if span.price is None else f"{span.price:g}"
        export = (
            ("by interval" if span.price is None else "net")
            if span.export_price is None
            else f"{span.export_price:g}"
        )
        first_of_day = span.hours.startswith("00:00")
        rows.append(
            [
                span.days if first_of_day else "",
                span.hours,
                span.energy,
                price,
                export,
                "\n".join(span.demand),
            ]
        )
    return rows
