"""Sites and tariffs. Inside the database a site goes by its number; its `id` is in the column `name`."""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Final, NamedTuple

from sqlalchemy import Connection, delete, func, select

from sunherd_core.errors import ConflictError, InputError, NotFoundError
from sunherd_core.runtime import contained
from sunherd_core.site import Site
from sunherd_core.storage.access import digest, new_token
from sunherd_core.storage.database import KEEP, among, lock, replace_all, write_rows
from sunherd_core.storage.market import load_series
from sunherd_core.storage.tables import BY_SITE, labels, sites, switches, tariffs
from sunherd_core.tariffs.builtin import BUILT_IN
from sunherd_core.tariffs.model import Tariff
from sunherd_core.tariffs.prices import Prices, prices_on
from sunherd_core.timeline import Timeline

STOPPED: Final = "fleet_stopped"
OPTED_IN = "opted in"


class StoredSite(NamedTuple):
    number: int
    site: Site


def _tariff_row(tariff: Tariff) -> tuple[str, str]:
    return tariff.name, tariff.model_dump_json(exclude_unset=True)


def add_built_in_tariffs(connection: Connection) -> None:
    write_rows(connection, tariffs, ("name", "spec"), [_tariff_row(each) for each in BUILT_IN.values()], KEEP)


def put_tariff(connection: Connection, tariff: Tariff) -> None:
    _refuse_built_in(tariff.name)
    write_rows(connection, tariffs, ("name", "spec"), [_tariff_row(tariff)], replace_all(tariffs))


@lru_cache(maxsize=512)
def parse_tariff(spec: str) -> Tariff:
    return Tariff.model_validate_json(spec)


def get_tariff(connection: Connection, name: str) -> Tariff:
    if (spec := connection.scalar(select(tariffs.c.spec).where(tariffs.c.name == name))) is None:
        raise NotFoundError(f"there is no tariff {name}")
    return parse_tariff(spec)


def delete_tariff(connection: Connection, name: str) -> None:
    lock(connection, "sites")
    get_tariff(connection, name)
    _refuse_built_in(name)
    if users := connection.scalar(select(func.count()).where(sites.c.tariff == name)):
        raise ConflictError(f"tariff {name} is used by {users} site{'s' * (users > 1)}")
    connection.execute(delete(tariffs).where(tariffs.c.name == name))


def _refuse_built_in(name: str) -> None:
    if name in BUILT_IN:
        raise ConflictError(f"tariff {name} is built in and cannot change; store a copy under another name")


def numbers_of(connection: Connection, names: Collection[str]) -> dict[str, int]:
    """For those of the ids that exist."""
    found = select(sites.c.name, sites.c.id).where(among(connection, sites.c.name, names))
    return dict(map(tuple, connection.execute(found).all()))


def add_sites(connection: Connection, new: Sequence[Site]) -> list[str]:
    """All of them, or none. Returns their devices' tokens."""
    lock(connection, "sites")
    _check_tariffs(connection, new)
    taken = set(numbers_of(connection, [site.id for site in new]))
    for site in new:
        if site.id in taken:
            raise ConflictError(f"there is already a site {site.id}")
        taken.add(site.id)
    tokens = [new_token() for _ in new]
    rows = [{**_site_row(site), "token_hash": digest(token)} for site, token in zip(new, tokens, strict=True)]
    write_rows(connection, sites, list(rows[0]), [tuple(row.values()) for row in rows])
    _label(connection, new)
    return tokens


def update_site(connection: Connection, site: Site) -> None:
    lock(connection, "sites")
    number = number_of(connection, site.id)
    _check_tariffs(connection, [site])
    connection.execute(sites.update().where(sites.c.id == number).values(_site_row(site)))
    connection.execute(delete(labels).where(labels.c.site == number))
    _label(connection, [site])


def _label(connection: Connection, changed: Sequence[Site]) -> None:
    """So that a group is found without reading every site. Only a site that has opted in has labels."""
    named = {
        site.id: {OPTED_IN, *(f"tag:{tag}" for tag in site.tags), *([f"region:{site.region}"] if site.region else [])}
        for site in changed
        if site.opted_in
    }
    rows = [(label, number) for name, number in numbers_of(connection, named).items() for label in named[name]]
    write_rows(connection, labels, labels.c.keys(), rows)


def _site_row(site: Site) -> dict[str, object]:
    place = {"latitude": site.latitude, "longitude": site.longitude}
    return {"name": site.id, "tariff": site.tariff, "spec": site.model_dump_json(exclude_defaults=True), **place}


def _check_tariffs(connection: Connection, new: Sequence[Site]) -> None:
    known = set(connection.scalars(select(tariffs.c.name)))
    if stray := next((site for site in new if site.tariff not in known), None):
        raise InputError(f"site {stray.id} names the tariff {stray.tariff}, which does not exist")


def number_of(connection: Connection, name: str) -> int:
    if (number := numbers_of(connection, [name]).get(name)) is None:
        raise NotFoundError(f"there is no site {name}")
    return number


def get_site(connection: Connection, name: str) -> StoredSite:
    number = number_of(connection, name)
    return StoredSite(
        number, Site.model_validate_json(connection.scalar(select(sites.c.spec).where(sites.c.id == number)) or "")
    )


def delete_site(connection: Connection, number: int) -> None:
    connection.execute(delete(sites).where(sites.c.id == number))
    for table in BY_SITE:
        connection.execute(delete(table).where(table.c.site == number))


def site_numbers(connection: Connection, first: int, last: int) -> list[int]:
    return list(connection.scalars(select(sites.c.id).where(sites.c.id.between(first, last)).order_by(sites.c.id)))


def sites_between(connection: Connection, first: int, last: int) -> Iterator[StoredSite]:
    """A site whose record cannot be read is passed over."""
    query = select(sites.c.id, sites.c.name, sites.c.spec).where(sites.c.id.between(first, last)).order_by(sites.c.id)
    for number, name, spec in connection.execute(query).all():
        site = None
        with contained("load", name):
            site = Site.model_validate_json(spec)
        if site:
            yield StoredSite(number, site)


def lock_site(connection: Connection, name: str, number: int, block_sites: int) -> None:
    """A named lock on the block that holds a site."""
    lock(connection, name, (number - 1) // block_sites)


def fleet_stop(connection: Connection) -> tuple[int, str] | None:
    """Since when the fleet has been held in automatic, and why."""
    row = connection.execute(select(switches).where(switches.c.name == STOPPED)).first()
    return (row.since, row.reason) if row else None


class PriceBook:
    """A block's tariffs, each laid out once for all the homes that share it and a calendar."""

    def __init__(self, connection: Connection, first: int, last: int) -> None:
        self._connection, self._sites = connection, sites.c.id.between(first, last)
        self._laid_out: dict[object, Prices] = {}

    @cached_property
    def specs(self) -> dict[str, str]:
        in_use = select(tariffs).where(tariffs.c.name.in_(select(sites.c.tariff).where(self._sites)))
        return {row.name: row.spec for row in self._connection.execute(in_use)}

    def tariff(self, site: Site) -> Tariff:
        return parse_tariff(self.specs[site.tariff])

    def prices(self, site: Site, timeline: Timeline) -> Prices:
        key = site.tariff, site.timezone, site.holidays, timeline
        if key not in self._laid_out:
            tariff = self.tariff(site)
            series = load_series(self._connection, tariff.series, timeline.start, timeline.end)
            self._laid_out[key] = prices_on(tariff, site.calendar, timeline, series)
        return self._laid_out[key]
