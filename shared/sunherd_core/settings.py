"""Settings, from environment variables that begin with SUNHERD_."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, SecretStr, ValidationError, field_validator, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict, SettingsError

from sunherd_core.errors import InputError, describe_faults
from sunherd_core.spec import Amount, Name, Spec

_RUN_PATH = "gfs.{run:%Y%m%d}/{run:%H}/atmos"
_HOUR_FILE = "gfs.t{run:%H}z.pgrb2.0p25.f{hour:03d}"


class Programme(Spec):
    """How Sunherd takes part in one OpenADR programme."""

    group: Name | None = None
    reward_per_kwh: Amount = 0
    positive_reduces: bool = False
    price_series: Name | None = None
    export_price_series: Name | None = None


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="SUNHERD_", frozen=True, env_ignore_empty=True)

    database_url: SecretStr = SecretStr("sqlite:///sunherd.db")
    redis_url: SecretStr = SecretStr("redis://127.0.0.1:6379/0")
    log_level: Literal["DEBUG", "INFO", "WARNING", "ERROR"] = "INFO"

    block_sites: int = Field(250, ge=1, le=2000)
    cycle_delay_seconds: int = Field(20, ge=0, le=1800)
    sweep_seconds: float = Field(5, ge=0.1, le=600)
    stall_seconds: float = Field(30, ge=1, le=1800)
    command_hours: int = Field(3, ge=1, le=24)
    stale_minutes: int = Field(60, ge=5, le=1440)
    stagger_seconds: int = Field(180, ge=0, le=900)
    switch_margin: float = Field(0.002, ge=0)
    training_hours: int = Field(24, ge=1)

    reading_days: int = Field(7, ge=1)
    interval_days: int = Field(62, ge=8)
    history_days: int = Field(400, ge=31, le=3660)
    record_days: int = Field(14, ge=1)

    max_body_mb: int = Field(8, ge=1, le=256)
    key_requests_per_second: float = Field(200, gt=0)
    device_requests_per_second: float = Field(2, gt=0)

    weather_source: Literal["none", "bucket", "nomads", "folder"] = "none"
    weather_bucket_url: str = f"https://noaa-gfs-bdp-pds.s3.amazonaws.com/{_RUN_PATH}/{_HOUR_FILE}"
    weather_nomads_url: str = (
        f"https://nomads.ncep.noaa.gov/cgi-bin/filter_gfs_0p25_1hr.pl?dir=/{_RUN_PATH}&file={_HOUR_FILE}"
    )
    weather_nomads_pause_seconds: float = Field(10, ge=0)
    weather_folder: Path | None = None
    weather_file: str = f"{_RUN_PATH}/{_HOUR_FILE}"
    weather_grid_degrees: float = 0.25
    weather_hours: int = Field(48, ge=6, le=120)
    weather_backfill_days: int = Field(30, ge=0, le=400)
    weather_retry_seconds: float = Field(2, ge=0)

    amber_url: str = "https://api.amber.com.au/v1"
    amber_token: SecretStr | None = None
    amber_sites: dict[Name, str] = Field(default_factory=dict)

    event_lease_minutes: int = Field(20, ge=10, le=720)
    baseline_days: int = Field(10, ge=1, le=30)
    baseline_look_back_days: int = Field(45, ge=1, le=60)
    openadr_url: str | None = Field(None, pattern="^https?://")
    openadr_token_url: str | None = Field(None, pattern="^https?://")
    openadr_client_id: str | None = None
    openadr_client_secret: SecretStr | None = None
    openadr_client_name: str = Field("sunherd", max_length=128)
    openadr_programs: dict[Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,128}$")], Programme] = Field(
        default_factory=dict
    )

    @field_validator("weather_bucket_url", "weather_nomads_url", "weather_file")
    @classmethod
    def _names_run_and_hour(cls, template: str) -> str:
        try:
            names = {
                template.format(run=datetime(2026, 1, 1, run, tzinfo=UTC), hour=h) for run in (0, 6) for h in (1, 2)
            }
        except (KeyError, IndexError, ValueError, AttributeError):
            names = set()
        if len(names) < 4:
            raise ValueError("the template must hold the run and the hour, as in {run:%Y%m%d%H}.f{hour:03d}")
        return template

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        if self.weather_source == "folder" and self.weather_folder is None:
            raise ValueError("SUNHERD_WEATHER_SOURCE is folder, so set SUNHERD_WEATHER_FOLDER")
        if self.weather_grid_degrees not in (0.25, 0.5, 1):
            raise ValueError("SUNHERD_WEATHER_GRID_DEGREES must be 0.25, 0.5 or 1")
        if self.amber_sites and not self.amber_token:
            raise ValueError("SUNHERD_AMBER_SITES needs SUNHERD_AMBER_TOKEN")
        if self.openadr_programs and not (self.openadr_url and self.openadr_client_id and self.openadr_client_secret):
            raise ValueError("SUNHERD_OPENADR_PROGRAMS needs SUNHERD_OPENADR_URL, _CLIENT_ID and _CLIENT_SECRET")
        return self


def load_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        faults = ({**each, "loc": [f"SUNHERD_{name}".upper() for name in each["loc"][:1]]} for each in error.errors())
        raise InputError(describe_faults(faults)) from None
    except SettingsError as error:
        if "openadr_programs" in str(error):
            raise InputError('SUNHERD_OPENADR_PROGRAMS must be JSON, such as {"7": {"group": "north"}}') from None
        raise InputError('SUNHERD_AMBER_SITES must be JSON, such as {"amber": "SITE-ID"}') from None
