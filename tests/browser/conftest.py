"""Headless Chromium, and a server on the loopback for the example page and ONNX Runtime Web."""

import functools
import http.server
import shutil
import threading
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.harjax.conftest import private_caches, private_folders, trained  # noqa: F401

EXAMPLE = Path(__file__).parents[2] / "examples/browser"
# Chromium would otherwise call its maker.
OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
PATIENCE_MS = 60_000
expect.set_options(timeout=PATIENCE_MS)


class Files(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *arguments):
        pass


@pytest.fixture(scope="session")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not chromium or not (EXAMPLE / "node_modules").exists():
        pytest.skip("Install Chromium and npm, and run these with `make browser`.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=OFFLINE)


@pytest.fixture
def site(tmp_path):
    """The folder that is served. A test may put a model.onnx into it."""
    folder = tmp_path / "site"
    folder.mkdir()
    for name in ("index.html", "node_modules"):
        (folder / name).symlink_to(EXAMPLE / name)
    return folder


@pytest.fixture
def visit(browser, site):
    """Opens the page on a phone's screen. An error that the page does not catch fails the test."""
    server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(Files, directory=site))
    threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
    pages, errors = [], []

    def opened(**options):
        page = browser.new_page(viewport={"width": 390, "height": 844}, is_mobile=True, **options)
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", lambda error: errors.append(error))
        pages.append(page)
        page.goto(f"http://127.0.0.1:{server.server_port}/")
        return page

    yield opened
    for page in pages:
        page.close()
    server.shutdown()
    server.server_close()
    assert not errors
