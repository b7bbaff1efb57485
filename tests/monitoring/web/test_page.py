"""The live page in Chromium. Any error in it, or any request to elsewhere, fails the test."""

import re
import shutil
from dataclasses import replace

import pytest
from playwright.sync_api import expect, sync_playwright

from edgectl.model.checks import Check
from edgectl.model.decision import Mode
from edgectl.model.health import Totals
from edgectl.model.saving import Saving
from edgectl.model.setpoints import Alarm
from tests.support.checks import CHECKS, many_checks
from tests.support.groups import GROUP, capped_health
from tests.support.sites import demo_site

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
MARKUP = "<img src=x onerror=document.title=1><b>"

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def visit(browser):
    context, faults = browser.new_context(device_scale_factor=1.25), []
    context.set_default_timeout(60_000)

    def open_page(site, width=1280):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        page.on("pageerror", faults.append)
        page.on("console", lambda line: "net::ERR" in line.text or faults.append(line.text))
        page.on("request", lambda ask: ask.url.startswith(site.url) or faults.append(ask.url))
        page.goto(site.url)
        expect(page.locator("#saving-figures")).to_contain_text("Today")
        return page

    yield open_page
    context.close()
    assert not faults


def overflow(page):
    """How far the page reaches past the window's side, and past its own last card."""
    return page.evaluate(
        """() => [document.documentElement.scrollWidth - innerWidth,
            document.documentElement.scrollHeight - document.body.offsetHeight]"""
    )


def test_it_shows_the_site_and_says_when_the_daemon_is_lost(served, visit):
    site = served(1, control={"policy": "lookahead", "tick_seconds": 900})
    page = visit(site)
    expect(page.locator("#mode")).to_have_text("Optimising")
    expect(page.locator("#alarm-count")).to_have_text("No alarms")
    expect(page.locator("#market-figures")).to_contain_text(f"{site.health.snapshot.grid_kw:,.0f}")
    expect(page.get_by_text("Planned")).to_be_visible()
    expect(page.locator("#jobs tr")).to_have_count(10)
    expect(page.locator("#saving-card")).to_contain_text("an estimate")
    expect(page.locator("#saving-figures")).to_contain_text("500USD · 10.0%")
    expect(page.locator("canvas")).to_have_count(7)
    assert max(overflow(page)) <= 1

    page.locator("#price-chart .u-over").hover(position={"x": 2, "y": 20})
    expect(page.locator("#purchase-chart .legend")).to_contain_text("Mon 00:00")

    site.stop()
    expect(page.locator("#lost")).to_contain_text("Lost the daemon")
    expect(page.locator("#mode")).to_have_text("Unknown")
    site.start(site.port)
    expect(page.locator("#lost")).to_be_hidden()
    site.change(ticking=False)
    expect(page.locator("#mode")).to_have_text("Not ticking")


def test_markup_in_names_stays_text_and_fits_a_phone(served, visit):
    room = demo_site().zones[0].model_dump() | {"name": MARKUP}
    site = served(zone=[room], site={"name": MARKUP, "currency": "<i>"})
    jobs = site.health.snapshot.jobs
    jobs = replace(jobs, ids=tuple(f"{MARKUP}{'w' * 200}{job}" for job in jobs.ids))
    site.change(
        snapshot=replace(site.health.snapshot, jobs=jobs, paused=frozenset({f"crac/{MARKUP}"})),
        alarms=(Alarm("room_out_of_band", MARKUP, f"<script>{'w' * 300}</script>"),),
        checks=(Check(MARKUP + "w" * 99, MARKUP, "<i>", 1e9, -1e9, 1e9, 0.5, MARKUP + "w" * 300),),
    )
    page = visit(site, width=360)
    for place in ("#site", "#rooms", "#jobs", "#alarms", "#notices", "#checks"):
        expect(page.locator(place)).to_contain_text(MARKUP)
    expect(page.locator("main img, main script, h1 *")).to_have_count(0)
    assert page.locator("#alarms").bounding_box()["y"] < page.locator(".cards").bounding_box()["y"]
    assert max(overflow(page)) <= 1


def test_shadow_mode_is_plain_to_see(served, visit):
    page = visit(served(control={"shadow": True}))
    expect(page.locator("#mode")).to_contain_text("Shadow")
    expect(page.locator("#notices")).to_contain_text("No setpoint is sent")
    expect(page.locator("#saving-title")).to_have_text("Would have saved")


def test_a_start_with_no_readings_shows_gaps_and_no_zeros(served, visit):
    site = served()
    site.change(mode=Mode.FALLBACK, connected=False, snapshot=None, record=None)
    page = visit(site)
    expect(page.locator("#mode")).to_have_text("Fallback")
    expect(page.locator("#notices")).to_contain_text("No connection to the broker")
    expect(page.locator("#market-figures dd").first).to_have_text("–USD/MWh")
    expect(page.locator("#rooms")).to_contain_text("no reading")
    expect(page.locator("#jobs-note")).to_have_text("no reading")


def test_checks_are_listed_with_the_doubted_first(served, visit):
    site = served()
    site.change(checks=())
    page = visit(site)
    expect(page.locator("#checks-card")).to_be_hidden()
    site.change(checks=CHECKS)
    expect(page.locator("#checks-note")).to_have_text("2 of 5 doubted")
    rows = page.locator("#checks tr")
    expect(rows.nth(0)).to_contain_text("enough for an alarm")
    expect(rows.nth(2).locator("td")).to_have_text(
        ["battery/ups power", "0.0 kW", "-210.0 to -190.0 kW", "60% of the way to an alarm"]
    )
    expect(rows.nth(3)).to_have_text("battery/ups does not follow its setpoint.")
    site.change(checks=many_checks(3000))
    expect(page.locator("#checks-note")).to_have_text("2 of 3,005 doubted · the 20 of most concern")
    expect(page.locator("#checks tr:not(.doubt)")).to_have_count(20)
    expect(rows.nth(0)).to_contain_text("crac/hall-b")
    assert max(overflow(page)) <= 1


def test_it_shows_the_saving_by_cause_and_with_its_range(served, visit):
    site = served()
    site.change(overall=Totals(4500.0, 5000.0, {"batteries": Saving(500.0, 450.0, 600.0)}))
    rows = visit(site, width=400).locator("#saving-causes tr")
    expect(rows).to_have_text([re.compile("^Batteries.*500450 to 600$"), "In all500450 to 600"])


def test_it_shows_each_group_with_its_cap_and_its_nodes(served, visit):
    site = served()
    groups = demo_site(power_cap=[GROUP | {"name": MARKUP}, GROUP]).power_caps
    site.stop()
    site.config = site.config.model_copy(update={"power_caps": groups})
    site.health = capped_health(site.health, MARKUP)
    site.start()
    page = visit(site, width=360)
    capped, unread = page.locator(".group").all()
    expect(capped).to_contain_text(f"{MARKUP} 1,200 nodes heard")
    expect(capped).to_contain_text("capped at 80 of 100 kW · 90% speed · losing 10.00")
    expect(unread).to_contain_text("no reading")
    assert overflow(page)[0] == 0
