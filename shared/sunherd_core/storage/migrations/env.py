"""Alembic runs this with the connection that `schema.upgrade` passes in."""

from alembic import context

from sunherd_core.storage.tables import metadata

context.configure(context.config.attributes["connection"], target_metadata=metadata, render_as_batch=True)
context.run_migrations()
