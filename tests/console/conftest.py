import pytest
from playwright.sync_api import expect, sync_playwright

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def chromium(program):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"))
        yield browser
        browser.close()


@pytest.fixture
def sign_in(chromium):
    """Opens a signed-in page. Anything in the browser's console fails the test, but for the `expected` errors."""
    contexts, complaints = [], []

    def open_page(service, role="admin", path="", expected=(), **options):
        contexts.append(
            chromium.new_context(**{"timezone_id": "UTC", "viewport": {"width": 1280, "height": 900}} | options)
        )
        page = contexts[-1].new_page()
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: complaints.append(error.stack or error.message))
        page.on(
            "console", lambda message: any(each in message.text for each in expected) or complaints.append(message.text)
        )
        page.goto(f"{service.http.base_url}/#{path}")
        page.get_by_label("Key").fill(service.keys[role])
        page.keyboard.press("Enter")
        expect(page.get_by_role("button", name="Sign out")).to_be_visible()
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert complaints == []
