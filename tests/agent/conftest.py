from contextlib import ExitStack

import pytest

from tests.support.homes import WiredHome


@pytest.fixture
def wired(small_service, tmp_path):
    with ExitStack() as stack:
        yield lambda **options: stack.enter_context(WiredHome(small_service, tmp_path / "agent", **options))


@pytest.fixture(params=["124", "704"])
def dialect(request):
    return request.param
