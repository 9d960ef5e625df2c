"""The status page in a real browser."""

import contextlib

import pytest

from tests.support.browser import Browser
from tests.support.page import HOSTILE
from tests.support.station import epc


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with contextlib.closing(Browser(tmp_path_factory.mktemp("chromium"))) as started:
        yield started


@pytest.mark.parametrize("width", [320, 1280])
def test_hostile_names_stay_text_inside_the_screen_and_nothing_comes_from_elsewhere(browser, pages, width):
    page = pages({epc(at): name for at, name in enumerate(HOSTILE)}, station=HOSTILE[0], emitter_names=[HOSTILE[1]])
    emitters = [{"emitter": 0, "reads": 0, "trouble": HOSTILE[3]}]
    page.feed(1, range(len(HOSTILE)), notes=HOSTILE, health={"emitters": emitters})
    browser.open(page.url, width)
    browser.until("#title", HOSTILE[0])
    assert sorted(browser.texts("td .name")) == sorted(HOSTILE) and HOSTILE[1] in browser.texts(".part bdi")
    assert browser.value("[window.hacked, document.images.length, document.scripts.length]") == [None, 0, 1]
    assert browser.value("document.documentElement.scrollWidth") == width
    urls = [each["request"]["url"] for each in browser.happened("Network.requestWillBeSent")]
    assert len(urls) >= 4 and all(url.startswith((page.url, "data:")) for url in urls)
    assert browser.happened("Runtime.exceptionThrown", "Log.entryAdded") == []


def test_ten_thousand_tags_are_paged_and_searched_and_the_page_follows_the_reader(browser, pages):
    page = pages({epc(number): f"Box {number}" for number in range(10_001)})
    page.feed(1, range(10_000))
    browser.open(page.url, 375)
    browser.until("#lists b", "10,000", "1", "0", "10,000")
    assert browser.value("document.querySelectorAll('*').length") < 1000
    browser.click("#later")
    browser.until("#rows tr:first-child .name", "Box 50")
    browser.type("#search", "box 10000")
    browser.until("#lists b", "0", "1", "0", "0")
    browser.click("[data-list=missing]")
    browser.until("td .name", "Box 10000")
    assert browser.value("document.getElementById('csv').search") == "?list=missing&q=box+10000"
    page.feed(2, [10_000])
    browser.until("#lists b", "1", "0", "0", "1")
    page.close()
    browser.until("#state", "No contact")
