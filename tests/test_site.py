"""The manual's site, in a real browser."""

import functools
import re
import shutil
import subprocess
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from support import BIN, ROOT, require

from pipeline._config import KEYS

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    subprocess.run([BIN / "sphinx-build", "-q", "-c", ROOT / "docs", ROOT, folder], check=True)
    return folder


@pytest.fixture(scope="module")
def phone(site):
    """A page of a phone's size, whose addresses start at the site."""
    from playwright.sync_api import sync_playwright

    require("chromium")
    handler = functools.partial(SimpleHTTPRequestHandler, directory=site)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server, sync_playwright() as playwright:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        flags = ["--disable-background-networking", "--disable-quic"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        address = f"http://127.0.0.1:{server.server_port}/"
        yield browser.new_page(base_url=address, viewport={"width": 375, "height": 740})
        browser.close()
        server.shutdown()


def follow_first_hit(page, words):
    page.goto(f"search.html?q={words}")
    page.locator("ul.search li a").first.click()
    page.wait_for_url(re.compile("#"))


@pytest.mark.parametrize(
    ("words", "number", "picture"),
    [("Figure 11", "11", "feasible_region"), ("figure 9", "9a", "discovery_resource")],
)
def test_a_search_for_a_figure_leads_to_its_picture_and_command(phone, words, number, picture):
    from playwright.sync_api import expect

    follow_first_hit(phone, words)
    expect(phone.locator(f"section img[src$='{picture}.png']")).to_be_in_viewport()
    section = phone.locator(f"section[id^=figure-{number}-]")
    expect(section.locator("code", has_text=f"bsm run experiment=fig{number}")).to_be_in_viewport()


@pytest.mark.parametrize(
    "words", ["hardware.isolation_db", pytest.param("isolation_db", marks=pytest.mark.exhaustive)]
)
def test_a_search_lands_on_a_key_which_reads_on_a_phone(phone, words):
    from playwright.sync_api import expect

    follow_first_hit(phone, words)
    entry = phone.locator("dl.confval", has=phone.locator("dt:target"))
    expect(entry).to_be_in_viewport(ratio=1)
    expect(entry).to_contain_text(re.compile(r"hardware.isolation_db.*Default: null dB", re.DOTALL))
    names = phone.locator("dl.confval .sig-name").all_inner_texts()
    assert sorted(names) == sorted(KEYS)
    parts = phone.locator("article :is(dt, dd, table, code)")
    assert parts.evaluate_all("all => all.every(x => x.getBoundingClientRect().right <= 375)")


def test_the_reference_names_array_types_as_numpy_does(site):
    pages = "".join(page.read_text("utf-8") for page in (site / "docs" / "api").glob("*.html"))
    assert "ArrayLike" in pages and not re.findall(
        r"_Supports\w+|_Nested\w+|_Buffer|ndarray", pages
    )
