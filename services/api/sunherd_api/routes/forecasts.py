"""A site's newest forecast, and how good its forecasts have been."""

from datetime import datetime

import numpy as np
from fastapi import APIRouter
from pydantic import BaseModel, Field

from sunherd_api.calls import PathName, Viewer
from sunherd_core.errors import NotFoundError
from sunherd_core.quantiles import LEVELS
from sunherd_core.storage.fleet import number_of
from sunherd_core.storage.outlooks import Basis, newest_forecast
from sunherd_core.timeline import HOUR, to_datetime
from sunherd_forecast.accuracy import Accuracy
from sunherd_forecast.query import QUANTITIES, Quantity
from sunherd_forecast.scoring import SHAPE, sums_with

router = APIRouter(prefix="/sites/{site}")


class ForecastHour(BaseModel):
    start: datetime
    load_kw: list[float] = Field(description="One for each of `quantiles`")
    pv_kw: list[float]
    from_weather: bool


class SiteForecast(BaseModel):
    issued_at: datetime
    basis: Basis
    model: int | None
    quantiles: list[float]
    hours: list[ForecastHour]


class Scores(BaseModel):
    lead_hours: int | None = Field(description="1 is the hour that starts at the time of issue; null is all leads")
    hours: float = Field(description="Scored, with older ones fading over about 30 days")
    nmae: float | None
    nrmse: float | None
    persistence_nmae: float | None
    persistence_nrmse: float | None
    pinball_kw: float | None
    coverage: float | None


@router.get("/forecast")
def show_forecast(call: Viewer, site: PathName) -> SiteForecast:
    with call.reading() as connection:
        if (forecast := newest_forecast(connection, number_of(connection, site))) is None:
            raise NotFoundError(f"site {site} has no forecast yet; it needs readings, and then a cycle")
    hours = [
        ForecastHour(
            start=to_datetime(forecast.issued + lead * HOUR),
            load_kw=load_kw,
            pv_kw=pv_kw,
            from_weather=bool(forecast.weather_hours >> lead & 1),
        )
        for lead, (load_kw, pv_kw) in enumerate(
            zip(*np.array(forecast.quantiles, float).round(3).tolist(), strict=True)
        )
    ]
    issued_at = to_datetime(forecast.issued)
    return SiteForecast(
        issued_at=issued_at, basis=forecast.basis, model=forecast.model, quantiles=list(LEVELS), hours=hours
    )


@router.get("/accuracy")
def show_accuracy(call: Viewer, site: PathName) -> dict[Quantity, list[Scores]]:
    """Over all leads, and then by lead, beside 24-hour persistence."""
    with call.reading() as connection:
        number = number_of(connection, site)
        sums = sums_with(connection, number, number, call.now).get(number, np.zeros(SHAPE))
    return {
        quantity: [
            Scores(lead_hours=lead or None, **Accuracy.from_sums(each)._asdict())
            for lead, each in enumerate([by_lead.sum(axis=0), *by_lead])
        ]
        for quantity, by_lead in zip(QUANTITIES, sums, strict=True)
    }
