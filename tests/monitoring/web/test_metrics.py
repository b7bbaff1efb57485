import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from edgectl.model.setpoints import Alarm
from edgectl.monitoring.web.metrics import exposition
from tests.support.checks import CHECKS
from tests.support.groups import GROUP, capped_health
from tests.support.telemetry import config_of

ROOT = Path(__file__).parents[3]
RULES = ROOT / "config/prometheus-alerts.yml"
ODD = 'a "b"\\\nc'

needs_promtool = pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is absent")


def promtool(*arguments, text=None):
    done = subprocess.run(
        ["promtool", *arguments], input=text, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr


def samples(text):
    families = text_string_to_metric_families(text)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


@pytest.fixture
def troubled(served):
    site = served(site={"import_limit_kw": 5000})
    site.change(
        alarms=(Alarm("job_shortfall", ODD, "late"),) * 2,
        checks=CHECKS * 2,
        snapshot=replace(site.health.snapshot, paused=frozenset({"solar"})),
    )
    return site


def test_the_samples_are_the_daemon_s_state_in_base_units(troubled):
    health, found = troubled.health, samples(troubled.ask("/metrics").text)
    assert all(name.startswith("edgectl_") for name, *_ in found)
    assert found["edgectl_grid_watts",] == pytest.approx(health.snapshot.grid_kw * 1000)
    queue_kwh = health.record.decision.queue.queue_kwh
    assert found["edgectl_queue_joules",] == pytest.approx(queue_kwh * 3.6e6)
    assert (found["edgectl_mode", "optimising"], found["edgectl_mode", "fallback"]) == (1, 0)
    assert found["edgectl_zone_max_celsius", "hall-a"] == 24.5
    assert found["edgectl_messages_total", "malformed"] == 2
    assert found["edgectl_alarm", "job_shortfall", ODD] == 1
    assert found["edgectl_fault_evidence_ratio", "power", "battery/ups"] == 0.6
    assert found["edgectl_estimated_saving",] == 500


def test_what_is_not_known_has_no_sample(served):
    site = served()
    awaited = replace(site.health.signals[0], fresh=False, awaited=True)
    site.change(snapshot=None, record=None, last_tick=None, signals=(awaited,))
    names = {name for name, *_ in samples(site.ask("/metrics").text)}
    assert "edgectl_ticking" in names and "edgectl_signal_fresh" not in names
    assert not names & {"edgectl_grid_watts", "edgectl_price_per_mwh", "edgectl_jobs_unfinished"}


def test_the_rules_and_the_manual_name_the_metrics_that_exist(troubled):
    names = {name for name, *_ in samples(troubled.ask("/metrics").text)}
    capped = exposition(config_of(power_cap=[GROUP]), capped_health(troubled.health, "training"))
    names |= {name for name, *_ in samples(capped.decode())}
    assert set(re.findall(r"edgectl_\w+", RULES.read_text())) <= names
    described = set(re.findall(r"`(edgectl_\w+)[`{]", (ROOT / "docs/monitoring.md").read_text()))
    assert described == {name for name in names if not name.startswith("edgectl_process_")}


@needs_promtool
def test_promtool_accepts_the_metrics(troubled):
    promtool("check", "metrics", text=troubled.ask("/metrics").text)


@needs_promtool
def test_promtool_accepts_the_rules_and_they_fire_when_they_should():
    promtool("check", "config", ROOT / "config/prometheus.yml")
    promtool("check", "rules", RULES)
    promtool("test", "rules", Path(__file__).with_name("alerts.yml"))
