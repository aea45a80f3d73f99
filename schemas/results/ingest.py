"""The reports of `ingest` and `inspect`."""

from schemas.results.common import ForecastError, QualityFlag, Rejection, Report, Stamp


class IngestReport(Report):
    files: int
    new_readings: int
    revised_readings: int
    new_forecasts: int
    revised_forecasts: int
    rejected: list[Rejection]
    forecast_errors: list[ForecastError] = []
    marks: list[QualityFlag] = []
    warnings: list[str]

    @property
    def all_warnings(self) -> list[str]:
        """The rejections and the warnings, which a command that ingests first must pass on."""
        return [f"Not ingested: {rejection.reason}" for rejection in self.rejected] + self.warnings


class MeterReport(Report):
    """`meter` is empty where the file holds only one."""

    file: str
    meter: str
    timezone: str
    options: str
    interval_minutes: int
    intervals: int
    first_start: Stamp
    last_start: Stamp
    import_kwh: float
    export_kwh: float
    peak_kw: float
    peak_start: Stamp
    note: str


class BatteryReport(Report):
    """`battery` is empty where the file does not name its member."""

    file: str
    battery: str
    timezone: str
    interval_minutes: int
    intervals: int
    first_start: Stamp
    last_start: Stamp
    charge_kwh: float
    discharge_kwh: float
    peak_charge_kw: float
    peak_discharge_kw: float
    note: str


class InspectReport(Report):
    meters: list[MeterReport]
    batteries: list[BatteryReport] = []
    how_read: list[str]
    warnings: list[str]
