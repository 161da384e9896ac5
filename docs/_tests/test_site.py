"""The built site works in a browser, with no network. `make test-site` builds it and runs these."""

import functools
import re
import shutil
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect, sync_playwright
from sphinx.util.inventory import InventoryFile

from oapca_jax.cli.app import COMMANDS, app
from tests.test_docs import EXAMPLES, PUBLIC, ROOT

SITE = ROOT / "site"
PHONE = {"width": 375, "height": 740}


@pytest.fixture(scope="module")
def home():
    files = functools.partial(SimpleHTTPRequestHandler, directory=SITE)
    with ThreadingHTTPServer(("127.0.0.1", 0), files) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium on the PATH")
    with sync_playwright() as playwright:
        closed = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        yield playwright.chromium.launch(executable_path=program, args=[closed])


@pytest.fixture
def page(browser, home):
    """A tab that fails its test on a request to another host, a missing file or an error."""
    tab, faults = browser.new_page(base_url=home), []
    tab.on("request", lambda asked: asked.url.startswith(home) or faults.append(asked.url))
    tab.on("response", lambda got: got.status < 400 or faults.append(got.url))
    tab.on("pageerror", lambda error: faults.append(str(error)))
    yield tab
    tab.close()
    assert [fault for fault in faults if not fault.endswith("/favicon.ico")] == []


def test_a_search_leads_to_the_guide(page):
    page.goto("index.html")
    page.get_by_placeholder("Search").fill("counterexample")
    page.keyboard.press("Enter")
    page.locator("ul.search a", has_text="Debug a proof").first.click()
    expect(page.locator("h1")).to_contain_text("Debug a proof")


def test_a_fraction_is_typeset_with_its_numerator_above(page):
    page.goto("theory/paper.html")
    parts = page.locator("div.math mfrac").first.locator("> *").all()
    above, below = (part.bounding_box() for part in parts)
    assert above["height"] > 0
    assert above["y"] + above["height"] <= below["y"]


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda script: script.stem)
def test_an_example_shows_its_figure_and_its_output(page, script):
    page.goto(f"examples/{script.stem}.html")
    assert page.locator("article img").first.evaluate("image => image.naturalWidth") > 400
    expect(page.locator("article .highlight-text")).to_contain_text(re.compile(r"\d"))


def test_every_page_fits_a_phone_and_asks_no_other_host(page):
    page.set_viewport_size(PHONE)
    for path in sorted(SITE.rglob("*.html")):
        page.goto(path.relative_to(SITE).as_posix())
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"], path
        assert str(ROOT) not in path.read_text("utf-8")


def test_the_reference_has_every_public_name():
    inventory = InventoryFile.loads((SITE / "objects.inv").read_bytes(), uri="").data
    entries = {name for names in inventory.values() for name in names}
    assert [name for name in PUBLIC if name not in entries] == []


@pytest.mark.parametrize("command", [command.__name__ for command in COMMANDS])
def test_the_reference_has_every_flag(page, command):
    page.goto("reference/commands.html")
    section = page.locator("h3", has_text=f"oapca {command}").locator("..")
    shown = set(re.findall(r"--[\w-]+", section.inner_text()))
    parsed = app[command].assemble_argument_collection(default_parameter=app.default_parameter)
    arguments = [one for one in parsed if one.show]
    flags = {name for one in arguments for name in one.names if name.startswith("--")}
    assert "--json" in flags
    assert flags <= shown
