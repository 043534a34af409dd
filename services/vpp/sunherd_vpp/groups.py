"""Groups: the sites that have opted in, by tag or region."""

from pydantic import Field
from sqlalchemy import Connection, delete, exists, select

from sunherd_core.errors import ConflictError, NotFoundError
from sunherd_core.spec import Name, Spec, Text
from sunherd_core.storage.database import lock, replace_all, write_rows
from sunherd_core.storage.fleet import OPTED_IN
from sunherd_core.storage.tables import events, labels, site_groups

EVERYONE = "all"


class Group(Spec):
    """A site belongs if it has any of the tags and is in any of the regions. An empty list lets every site in."""

    name: Name
    description: Text = ""
    tags: tuple[Name, ...] = Field((), max_length=100)
    regions: tuple[Name, ...] = Field((), max_length=100)


def put_group(connection: Connection, group: Group) -> None:
    _refuse_built_in(group.name)
    rows = [(group.name, group.model_dump_json())]
    write_rows(connection, site_groups, site_groups.c.keys(), rows, replace_all(site_groups))


def get_group(connection: Connection, name: str) -> Group:
    if name == EVERYONE:
        return Group(name=name, description="Every site that has opted in")
    if (spec := connection.scalar(select(site_groups.c.spec).where(site_groups.c.name == name))) is None:
        raise NotFoundError(f"there is no group {name}")
    return Group.model_validate_json(spec)


def delete_group(connection: Connection, name: str, now: int) -> None:
    lock(connection, "events")
    _refuse_built_in(get_group(connection, name).name)
    if connection.scalar(select(exists().where(events.c.group == name, events.c.end > now))):
        raise ConflictError(f"group {name} has an event that has not ended; cancel that first")
    connection.execute(delete(site_groups).where(site_groups.c.name == name))


def _refuse_built_in(name: str) -> None:
    if name == EVERYONE:
        raise ConflictError(f"the group {name} is built in, and cannot change")


def sites_in(connection: Connection, group: Group) -> list[int]:
    query = select(labels.c.site).where(labels.c.label == OPTED_IN).order_by(labels.c.site)
    for kind, names in (("tag", group.tags), ("region", group.regions)):
        if names:
            other = labels.alias()
            wanted = other.c.label.in_([f"{kind}:{name}" for name in names])
            query = query.where(labels.c.site.in_(select(other.c.site).where(wanted)))
    return list(connection.scalars(query))
