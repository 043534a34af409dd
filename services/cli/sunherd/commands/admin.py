"""The commands that work on the database directly: `db`, `keys` and `sites`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from sunherd.serving import open_runtime

ACTOR = "command line"

db = typer.Typer(no_args_is_help=True, help="Upgrade, back up or restore the database.")
keys = typer.Typer(no_args_is_help=True, help="Create, list and revoke API keys.")
sites = typer.Typer(no_args_is_help=True, help="Add sites in bulk.")


@db.command()
def upgrade() -> None:
    """Create the schema, or migrate it to this release's."""
    from sunherd_core.storage.schema import revisions

    open_runtime("db")
    print(f"The schema is at {revisions()[0]}.")


@db.command()
def backup(file: Path) -> None:
    """Write one consistent snapshot, as a SQLite file, while the service runs."""
    from sunherd_core.storage.backup import back_up

    back_up(open_runtime("db", migrate=False).engine, file)


@db.command()
def restore(file: Path) -> None:
    """Fill an empty database, of either kind, from a backup."""
    from sunherd_core.storage import backup

    backup.restore(open_runtime("db").engine, file)


@keys.command()
def create(name: str, role: Literal["viewer", "operator", "admin"] = "viewer") -> None:
    """Print a new key. Only its hash is kept."""
    from sunherd_core.storage.access import NewKey, create_key, record

    new, runtime = NewKey.parse({"name": name, "role": role}), open_runtime("keys", migrate=False)
    with runtime.engine.begin() as connection:
        _, secret = create_key(connection, new, runtime.now())
        record(connection, runtime.now(), ACTOR, "create key", name, role)
    print(secret)


@keys.command("list")
def list_keys() -> None:
    """Show every key but its secret."""
    from sunherd.terminal import print_table
    from sunherd_core.storage import tables
    from sunherd_core.timeline import to_iso

    with open_runtime("keys", migrate=False).engine.connect() as connection:
        rows = connection.execute(tables.keys.select().order_by("id")).all()
    cells = (
        [row.name, str(row.id), row.role, *(to_iso(t) if t else "" for t in (row.created_at, row.revoked_at))]
        for row in rows
    )
    print_table("Keys", ["Name", "Id", "Role", "Created", "Revoked"], cells)


@keys.command()
def revoke(key_id: Annotated[int, typer.Argument(min=1, max=2**53)]) -> None:
    """Stop a key from working, at once."""
    from sunherd_core.storage.access import record, revoke_key

    runtime = open_runtime("keys", migrate=False)
    with runtime.engine.begin() as connection:
        revoke_key(connection, key_id, runtime.now())
        record(connection, runtime.now(), ACTOR, "revoke key", key_id)


@sites.command("import")
def import_sites(
    file: Annotated[
        Path, typer.Argument(help="CSV with site,timezone,tariff,capacity_kwh,max_charge_kw,max_discharge_kw")
    ],
    tokens: Annotated[Path, typer.Option(help="Where to write each device's token, as CSV")],
) -> None:
    """Add all the sites of a file, or none."""
    from sunherd_core.csv_output import replacing
    from sunherd_core.errors import InputError
    from sunherd_core.storage.access import record
    from sunherd_core.storage.fleet import add_sites
    from sunherd_ingestion.files.documents import read_documents
    from sunherd_ingestion.files.sites import read_sites

    if tokens.is_file():
        raise InputError("exists already, and tokens are shown only once; name a new file", tokens)
    new, runtime = read_sites(read_documents(file)), open_runtime("sites", migrate=False)
    with replacing(tokens, private=True) as output, runtime.engine.begin() as connection:
        output.write("site,token\n")
        output.writelines(f"{site.id},{token}\n" for site, token in zip(new, add_sites(connection, new), strict=True))
        output.flush()
        record(connection, runtime.now(), ACTOR, "import sites", f"{len(new)} sites", " ".join(site.id for site in new))
    print(f"Added {len(new)} sites.")
