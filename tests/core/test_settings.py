import pytest

from sunherd_core.errors import InputError
from sunherd_core.settings import load_settings


def test_settings_are_typed(monkeypatch):
    monkeypatch.setenv("SUNHERD_BLOCK_SITES", "40")
    monkeypatch.setenv("SUNHERD_DATABASE_URL", "postgresql://fleet:hunter2@db/fleet")
    assert load_settings().block_sites == 40
    assert "hunter2" not in repr(load_settings())


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("BLOCK_SITES", "many", "SUNHERD_BLOCK_SITES: Input should be a valid integer"),
        ("WEATHER_SOURCE", "folder", "set SUNHERD_WEATHER_FOLDER"),
        ("WEATHER_FILE", "gfs.{day}", "must hold the run and the hour"),
        ("AMBER_SITES", "abc", "must be JSON"),
    ],
)
def test_a_bad_setting_is_named(monkeypatch, name, value, cause):
    monkeypatch.setenv(f"SUNHERD_{name}", value)
    with pytest.raises(InputError, match=cause):
        load_settings()
