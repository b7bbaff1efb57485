import json
from dataclasses import replace

import numpy as np

from edgectl.model.feedback import Tally
from edgectl.model.setpoints import Alarm
from edgectl.model.snapshot import Jobs, ZoneReading
from edgectl.model.times import DAY, HOUR
from edgectl.monitoring.web.history import RecentSlots
from edgectl.monitoring.web.view import view
from edgectl.store.archive import Archive
from edgectl.store.store import open_store
from tests.support.checks import many_checks


def shown(site, history=None):
    history = history or RecentSlots(site.config)
    for _ in range(10):  # a request reads only so much
        history.catch_up(site.health)
    return json.loads(json.dumps(view(site.config, site.health, history), allow_nan=False))


def test_it_holds_two_days_past_and_the_plan_ahead(served):
    site = served(2.25, control={"policy": "lookahead", "tick_seconds": 900})
    page, plan = shown(site), site.health.record.decision.plan
    assert len(page["past"]["start"]) == len(page["rooms"][0]["past_c"]) == 48
    assert page["ahead"]["start"][0] == page["past"]["end"][-1]
    assert page["ahead"]["purchase_kw"][:3] == np.round(plan.purchase_kw[1:4], 3).tolist()
    published = [price is not None for price in page["ahead"]["price_per_mwh"]]
    assert published == [True] * 18 + [False] * 6
    assert [price is None for price in page["ahead"]["forecast_per_mwh"]] == published


def test_a_slot_that_is_metered_later_is_read_again(served):
    site = served()
    history, decision, now = RecentSlots(site.config), site.health.record.decision, site.health.time
    site.change(time=decision.time)
    assert shown(site, history)["past"]["metered_kw"][-2] is None
    with open_store(site.config.state) as store:
        store.meter(Tally(decision.slot_start - HOUR, 1234.0, HOUR))
    site.change(time=now)
    assert shown(site, history)["past"]["metered_kw"][-2] == 1234


def test_an_old_decision_is_not_shown_as_the_present_one(served):
    site = served()
    site.change(time=site.health.time + 3 * HOUR)
    assert shown(site)["decision"] is None


def test_without_its_history_it_still_shows_the_present(served):
    site = served()
    with Archive(site.config.state.directory) as archive:
        assert archive.latest()
    site.config.state.directory.rename(site.config.state.directory.with_name("gone"))
    page = shown(site)
    assert "no history" in page["history_problem"]
    assert page["decision"]["reasons"]


def test_a_huge_site_gives_a_small_view_of_what_matters_most(served):
    site = served()
    zone, now = site.config.zones[0], site.health.time
    zones = tuple(zone.model_copy(update={"name": f"z{n}"}) for n in range(1000))
    rooms = {zone.name: ZoneReading(22.0, 50.0, 15.0) for zone in zones}
    rooms["z700"] = ZoneReading(26.0, 340.0, 15.0)
    del rooms["z800"]
    ones = np.ones(10_000)
    deadlines = now + DAY - np.arange(10_000.0)
    jobs = Jobs(tuple(f"j{n}" for n in range(10_000)), deadlines, ones, ones, ones, ones > 0)
    site.config = site.config.model_copy(update={"zones": zones})
    site.change(
        snapshot=replace(site.health.snapshot, zones=rooms, jobs=jobs),
        alarms=tuple(Alarm("signal_missing", zone.name, "x" * 5000) for zone in zones),
    )
    page = shown(site)
    assert len(json.dumps(page)) < 30_000
    assert [room["name"] for room in page["rooms"][:2]] == ["z700", "z800"]
    assert page["jobs"]["tightest"][0]["id"] == "j9999"
    assert page["jobs"]["tightest"][0]["slack_seconds"] == DAY - 9999 - HOUR
    assert (page["room_count"], page["jobs"]["count"], page["alarm_count"]) == (1000, 10_000, 1000)


def test_the_live_checks_are_gone_through_once_and_only_when_asked_for(served):
    class Lazy(list):
        passes = 0

        def __iter__(self):
            self.passes += 1
            return super().__iter__()

    site, checks = served(), Lazy(many_checks(3000))
    site.change(checks=checks)
    site.ask("/healthz")
    assert checks.passes == 0
    assert len(json.dumps(shown(site)["checks"])) < 10_000
    assert checks.passes == 1
