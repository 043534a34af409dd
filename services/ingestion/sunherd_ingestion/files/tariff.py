"""A tariff by its built-in name, or from a file in Sunherd's form or the Consumer Data Right's."""

from pathlib import Path

from sunherd_core.errors import InputError
from sunherd_core.tariffs.builtin import BUILT_IN
from sunherd_core.tariffs.model import Tariff
from sunherd_core.textfile import parse_json, read_text
from sunherd_ingestion.tariffs.cdr import ImportedTariff, import_cdr, is_cdr

LIMIT_MB = 5


def read_tariff(source: str | Path, feed_in: int = 1) -> ImportedTariff:
    if source in BUILT_IN:
        return ImportedTariff(tariff=BUILT_IN[str(source)], unmodelled=[])
    path = Path(source)
    if not path.exists():
        raise InputError(f"{str(source)!r} is neither a tariff file nor a built-in name, bean-khan-1 to bean-khan-10")
    return parse_tariff_file(read_text(path, LIMIT_MB), path, feed_in=feed_in)


def parse_tariff_file(text: str, path: Path, name: str | None = None, feed_in: int = 1) -> ImportedTariff:
    document = parse_json(text, path)
    try:
        if is_cdr(document):
            return import_cdr(document, name, feed_in)
        renamed = document | {"name": name} if name and isinstance(document, dict) else document
        return ImportedTariff(tariff=Tariff.parse(renamed), unmodelled=[])
    except InputError as error:
        raise InputError(str(error), path) from None
