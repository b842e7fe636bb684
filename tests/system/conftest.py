import shutil
import subprocess
from contextlib import suppress

import pytest


@pytest.fixture
def start(tmp_path):
    """Start a process that ends with the test. Its output goes to a log in the test's folder."""
    started = []

    def start_process(*command, **options):
        with (tmp_path / f"process{len(started)}.log").open("w") as log:
            started.append(
                subprocess.Popen([*map(str, command)], **{"stdout": log, "stderr": log} | options)
            )
        return started[-1]

    yield start_process
    for process in reversed(started):
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(15)
        process.kill()
        process.communicate()


@pytest.fixture
def page():
    """A page in the installed Chromium, which must log no error and ask for nothing outside."""
    from playwright.sync_api import sync_playwright

    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
        "--no-first-run",
        "--disable-gpu",
    ]
    problems = []

    def allow_local(route):
        if route.request.url.startswith(("http://127.0.0.1:", "file:")):
            route.continue_()
        else:
            problems.append(f"requested {route.request.url}")
            route.abort()

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        page = browser.new_page(viewport={"width": 1350, "height": 950})
        page.set_default_timeout(90_000)
        page.route("**/*", allow_local)
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on("dialog", lambda dialog: (problems.append("a script ran"), dialog.dismiss()))
        page.on(
            "console", lambda message: message.type == "error" and problems.append(message.text)
        )
        yield page
        browser.close()
    assert problems == []
