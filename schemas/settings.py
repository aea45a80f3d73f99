"""Settings of this installation, from `PEAKPOOL_*` variables and a `.env` file. None changes an amount."""

import os
from pathlib import Path

from dotenv import dotenv_values
from pydantic import Field, SecretStr, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from peakpool.errors import InputError


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Settings(BaseSettings):
    """Each field is the variable `PEAKPOOL_<NAME>`. The descriptions go into the manual."""

    model_config = SettingsConfigDict(
        env_prefix="PEAKPOOL_",
        env_file=".env",
        env_file_encoding="utf-8-sig",
        env_ignore_empty=True,
        extra="ignore",  # .env is shared with Prefect
        allow_inf_nan=False,
    )

    pool: Path = Field(default=Path(), description="The pool's folder, where --pool is not given.")
    workers: int = Field(default_factory=_cores, ge=1, description="Coalition LPs solved at the same time.")
    dask_address: str | None = Field(default=None, description="A Dask scheduler, to solve coalitions there.")
    solver_time_limit_seconds: float | None = Field(
        default=None, gt=0, description="The time limit for one scheduling LP."
    )
    store_wait_seconds: float = Field(
        default=900, ge=0, description="How long to wait for a store that is in use."
    )
    quiet_seconds: float = Field(
        default=2, ge=0, description="How long a file must be unchanged to count as fully copied."
    )
    alert_urls: SecretStr = Field(default=SecretStr(""), description="Alert addresses, separated by spaces.")
    debug: bool = Field(default=False, description="Show tracebacks and Prefect's log.")


def read_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        faults = [
            f"PEAKPOOL_{str(fault['loc'][0]).upper()} = {fault['input']!r}: {fault['msg']}."
            for fault in error.errors()
        ]
        raise InputError(" ".join([*faults, "Correct it in the environment or in .env."])) from None
    except UnicodeDecodeError:
        raise InputError(".env is not UTF-8 text. Save it again as UTF-8.") from None


def environment() -> dict[str, str]:
    """Every variable: the process's own, over those of `.env`."""
    from_file = dotenv_values(".env", encoding="utf-8-sig")
    return {name: value for name, value in from_file.items() if value} | dict(os.environ)
