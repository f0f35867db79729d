"""One dashboard server on loopback and one Chromium for all browser tests."""

import shutil
import socket
import subprocess
import sys
import time
import urllib.request
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

APP = Path(__file__).parents[2] / "dashboard" / "app.py"
TIMEOUT_MS = 120_000  # the first fit may have to compile the kernels

expect.set_options(timeout=TIMEOUT_MS)


@pytest.fixture(scope="session")
def server_log(tmp_path_factory):
    return tmp_path_factory.mktemp("server") / "log.txt"


@pytest.fixture(scope="session")
def server(server_log):
    """The address of the dashboard."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    host = f"127.0.0.1:{port}"
    command = [sys.executable, "-m", "panel", "serve", str(APP), "--liveness"]
    command += ["--address", "127.0.0.1", "--port", str(port), "--allow-websocket-origin", host]
    with server_log.open("w") as log:
        process = subprocess.Popen(command, stdout=log, stderr=subprocess.STDOUT)
    try:
        deadline = time.monotonic() + TIMEOUT_MS / 1000
        while not _answers(f"http://{host}/liveness"):
            assert process.poll() is None, server_log.read_text()
            assert time.monotonic() < deadline, server_log.read_text()
            time.sleep(0.2)
        yield f"http://{host}/app"
    finally:
        process.kill()
        process.wait()


def _answers(url):
    try:
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=5).close()
    except OSError:
        return False
    return True


@pytest.fixture(scope="session")
def browser():
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        yield chromium
        chromium.close()


@pytest.fixture
def page(browser, server, server_log):
    """A new visitor's blank 1366 x 768 page; `page.goto(server)` opens the dashboard.

    The test fails on a console error, a request beyond loopback or a traceback on the server.
    """
    context = browser.new_context(viewport={"width": 1366, "height": 768})
    context.set_default_timeout(TIMEOUT_MS)
    page = context.new_page()
    faults = []

    def is_outside(url):
        parts = urlsplit(url)
        return parts.scheme in ("http", "https") and parts.hostname != "127.0.0.1"

    def refuse(route):
        faults.append(f"request to {route.request.url}")
        route.abort()

    context.route(is_outside, refuse)
    page.on("console", lambda entry: entry.type == "error" and faults.append(entry.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    logged_before = len(server_log.read_text())
    yield page
    context.close()
    logged = server_log.read_text()[logged_before:]
    assert "Traceback" not in logged, logged
    assert not faults
