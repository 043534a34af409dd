"""Histories as files."""

from sunherd_ingestion.meters.output import write_histories


def write_history(path, histories):
    with path.open("w") as file:
        write_histories(histories, file)
    return path
