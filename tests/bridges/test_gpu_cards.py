"""The GPU bridge's rounds, through NVIDIA's binding on simulated cards, with no broker."""

import ctypes
import json
from contextlib import ExitStack

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from edgectl.bridges.gpu.budget import CardClaim, NodeSetpoint, divide
from edgectl.bridges.gpu.limits import CardLimits, open_journal
from edgectl.bridges.gpu.node import NodeCards
from edgectl.bridges.gpu.nvml import Nvml
from edgectl.bridges.gpu.service import release_cards
from tests.support.gpu_nodes import (
    DRIVER_NOT_LOADED,
    GPU_IS_LOST,
    NO_PERMISSION,
    NOT_SUPPORTED,
    TIMEOUT,
    GpuNode,
    build_nvml,
)


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    """Once it is loaded, the binding finds it by its name."""
    path = build_nvml(tmp_path_factory.mktemp("nvml")) or pytest.skip("needs a C compiler")
    ctypes.CDLL(path)
    return path


class Bench(GpuNode):
    """A node with the bridge's rounds in this process. A poll takes five seconds of its clock."""

    def boot(self, nvml):
        self.seconds = 0.0
        self.directory.mkdir(exist_ok=True)
        limits = CardLimits(nvml, open_journal(self.directory))
        self.bridge = NodeCards(nvml, limits, lambda: self.seconds)

    def poll(self, share=None, times=1, **more):
        setpoint = NodeSetpoint(share=share, **more) if share is not None or more else None
        for _ in range(times):
            self.seconds += 5
            self.bridge.round(setpoint, poll=True)
        return self.limits_w

    @property
    def problems(self):
        return [point.problem for point in self.bridge.points]

    @property
    def journal(self):
        return self.directory / "limits.json"


@pytest.fixture
def bench(library, tmp_path, monkeypatch):
    """`bench(400, 300)` is a node whose cards want so many watts."""
    with ExitStack() as stack:

        def make(*demands_w):
            node = Bench(library, tmp_path, "node", demands_w)
            monkeypatch.setenv("NVML_STUB_STATE", str(node.state))
            node.boot(stack.enter_context(Nvml()))
            return node

        yield make


def test_with_no_cap_both_powers_are_equal_and_nothing_is_written(bench):
    node = bench(400, 250, 60)
    node.poll()
    node.poll(1.0, limit_kw=0.1)
    assert node.bridge.telemetry == {"power_kw": 0.71, "uncapped_kw": 0.71}
    assert [card.writes for card in node.cards] == [0, 0, 0]
    assert node.problems == [None, None, None]


def test_each_card_gets_its_share_and_its_demand_is_remembered(bench):
    node = bench(400, 300)
    assert node.poll(0.7, times=40) == [280, 210]
    assert node.bridge.telemetry == {"power_kw": 0.49, "uncapped_kw": 0.7}
    assert [card.writes for card in node.cards] == [1, 1]
    assert node.poll(0.5) == [200, 150]
    assert node.poll() == [400, 400]
    assert json.loads(node.journal.read_text()) == {}


def test_the_others_make_up_for_cards_at_their_lowest_limit(bench):
    node = bench(400, 400, 120, 60)
    assert node.poll(0.5) == [165, 165, 100, 100]
    assert node.power_kw == 0.49
    assert node.poll(0.0) == [100] * 4


def test_with_no_share_the_limit_is_the_nodes_own(bench):
    node = bench(400, 200)
    assert node.poll(limit_kw=0.45) == [300, 150]
    assert node.poll(limit_kw=0.7) == [400, 300]
    node.cards[1].demand_w = 400
    assert node.poll(limit_kw=0.7, times=2) == [350, 350]
    assert node.poll(limit_kw=1e12) == [400, 400]


def test_a_trifling_rise_is_not_written_but_any_cut_is(bench):
    node = bench(400)
    assert node.poll(0.7) == node.poll(0.703) == [280]
    assert node.poll(0.699) == node.poll(0.7) == [279]
    assert node.poll(0.69) == [276]


def test_the_estimate_falls_when_a_job_ends_but_not_when_it_pauses(bench):
    node = bench(400, 400)
    node.poll(0.7)
    node.cards[1].demand_w = 60
    node.poll(0.7, times=2)
    node.cards[1].demand_w = 400
    assert node.poll(0.7) == [280, 280]
    node.cards[1].demand_w = 60
    assert node.poll(0.7, times=4) == [262, 100]
    assert node.bridge.telemetry == {"power_kw": 0.322, "uncapped_kw": 0.46}


@pytest.mark.parametrize(("neighbour_w", "limits_w"), [(360, [252, 252]), (60, [100, 262])])
def test_an_idle_card_that_gets_a_job_gets_its_part(bench, neighbour_w, limits_w):
    node = bench(neighbour_w, 60)
    assert node.poll(0.7, times=5)[1] == 100
    node.cards[1].demand_w = 400
    assert node.poll(0.7) == limits_w


def test_a_guess_that_was_too_high_is_corrected(bench):
    node = bench(60)
    node.poll(0.7)
    node.cards[0].demand_w = 220
    assert node.poll(0.7) == [280]
    assert node.poll(0.7, times=3) == [154]
    assert node.bridge.telemetry["uncapped_kw"] == 0.22


def test_a_job_that_was_capped_while_it_loaded_is_found_within_the_budget(bench):
    node = bench(400, 400, 130)
    for _ in range(30):
        node.poll(0.7)
        assert node.power_kw == pytest.approx(0.7 * 0.93, abs=0.002)
        assert node.bridge.telemetry["uncapped_kw"] == 0.93
    node.cards[2].demand_w = 400
    assert node.poll(0.7, times=14) == [280, 280, 280]


def test_a_long_lull_does_not_hold_a_job_down_for_the_rest_of_the_cap(bench):
    node = bench(380, 380)
    node.poll(0.7)
    for card in node.cards:
        card.demand_w = 220
    assert node.poll(0.7, times=4) == [154, 154]
    for card in node.cards:
        card.demand_w = 380
    assert node.poll(0.7, times=20) == [266, 266]
    assert node.bridge.telemetry["uncapped_kw"] == 0.76


def test_a_reading_that_still_shows_the_last_cap_is_not_taken_for_the_demand(bench):
    node = bench(400)
    node.poll(0.5)
    node.poll()
    node.cards[0].demand_w = 200
    node.bridge.round(NodeSetpoint(share=0.7))
    assert node.limits_w == [280]


def test_an_administrators_earlier_limit_is_kept_and_restored(bench):
    node = bench(400, 400)
    node.cards[0].limit_w = 300
    assert node.poll(limit_kw=5.0) == [300, 400]
    assert node.poll(0.5) == [150, 200]
    assert node.poll() == [300, 400]


@pytest.mark.parametrize(("theirs_w", "capped_w"), [(200, 140), (350, 245), (100, 100)])
def test_an_administrators_limit_during_a_cap_is_the_new_one(bench, theirs_w, capped_w):
    node = bench(400)
    node.poll(0.7, times=2)
    node.cards[0].limit_w = theirs_w
    assert node.poll(0.7) == [capped_w]
    assert node.poll() == [theirs_w]


def test_a_value_that_was_once_ours_can_be_an_administrators(bench):
    node = bench(400)
    node.poll(0.5)
    node.poll(0.75)
    node.cards[0].limit_w = 200
    assert release_cards(node.directory)
    assert node.limits_w == [200]


def test_a_crash_on_either_side_of_a_write_is_undone(bench, monkeypatch):
    node, write = bench(400), Nvml.set_limit
    node.cards[0].limit_w = 360
    for written in (False, True):

        def crash(nvml, uuid, limit_mw, written=written):
            if written:
                write(nvml, uuid, limit_mw)
            raise KeyboardInterrupt

        node.poll(0.75)
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Nvml, "set_limit", crash)
            node.poll(0.5)
        assert node.limits_w == [180 if written else 270]
        assert release_cards(node.directory)
        assert node.limits_w == [360]


def test_a_limit_is_restored_to_its_own_card_when_the_order_changes(bench):
    node = bench(400, 400)
    first, second = node.cards
    first.limit_w = 300
    node.poll(0.5)
    first.serial, second.serial = second.serial, first.serial
    first.limit_w, second.limit_w = second.limit_w, first.limit_w
    assert release_cards(node.directory)
    assert node.limits_w == [400, 300]


def test_after_a_reboot_even_a_limit_like_ours_is_not_ours(bench):
    node = bench(400)
    node.poll(0.5)
    records = json.loads(node.journal.read_text())
    records[node.cards[0].uuid]["boot_id"] = "an earlier boot"
    node.journal.write_text(json.dumps(records))
    assert release_cards(node.directory)
    assert node.limits_w == [200]


def test_a_reloaded_driver_is_capped_again_and_left_at_its_default(bench):
    node = bench(400)
    node.cards[0].limit_w = 300
    node.poll(0.5)
    node.driver_error = DRIVER_NOT_LOADED
    node.poll(0.5)
    assert "not loaded" in node.problems[0]
    assert not release_cards(node.directory)
    node.driver_error = 0
    node.reload_driver()
    assert node.poll(0.5) == [200]
    assert node.poll() == [400]


def test_nothing_is_written_that_cannot_be_recorded(bench):
    node = bench(400)
    node.journal.with_suffix(".new").mkdir()
    assert node.poll(0.5) == [400]
    assert "cannot be recorded" in node.problems[0]


def test_a_damaged_record_raises_no_limit_and_names_the_cards_in_doubt(bench):
    node = bench(400, 400)
    node.cards[0].limit_w = 250
    node.journal.write_text("{")
    assert not release_cards(node.directory)
    node.journal.write_text("{")
    with Nvml() as nvml:
        node.boot(nvml)
        assert node.poll() == [250, 400]
        assert "damaged" in node.problems[0] and node.problems[1] is None
        node.cards[0].limit_w = 400
        node.poll()
        assert node.problems == [None, None]


@pytest.mark.parametrize(
    ("field", "value", "words"),
    [
        ("error", GPU_IS_LOST, "the GPU is lost"),
        ("power_error", NOT_SUPPORTED, "does not support"),
        ("lowest_w", 400, "its limit is fixed"),
        ("write_error", NO_PERMISSION, "CAP_SYS_ADMIN"),
        ("write_error", NOT_SUPPORTED, "does not support"),
        ("write_error", TIMEOUT, "NVML error 10, Timeout"),
        ("ignores_writes", 1, "did not take"),
    ],
)
def test_a_card_that_cannot_be_capped_is_reported_and_left_out(bench, field, value, words):
    node = bench(400, 300)
    sound = getattr(node.cards[0], field)
    setattr(node.cards[0], field, value)
    assert node.poll(0.5, times=2) == [400, 150]
    assert words in node.problems[0] and node.problems[1] is None
    assert node.bridge.telemetry == {"power_kw": 0.15, "uncapped_kw": 0.3}
    setattr(node.cards[0], field, sound)
    assert node.poll(0.5) == [200, 150]
    assert node.problems == [None, None]


def test_a_limit_that_the_driver_altered_is_still_restored(bench):
    node = bench(400)
    node.cards[0].step_w = 50
    assert node.poll(0.7) == [250]
    assert "did not take" in node.problems[0]
    assert node.poll() == [400]
    assert node.problems == [None]


def test_a_lower_enforced_limit_is_reported_and_is_not_restored(bench):
    node = bench(400)
    node.poll(0.75)
    node.cards[0].bmc_limit_w = 120
    node.poll(0.75)
    assert node.problems == ["a limit below ours is enforced, 120 W"]
    assert node.bridge.telemetry == {"power_kw": 0.12, "uncapped_kw": 0.12}
    assert node.poll() == [400]


@pytest.mark.parametrize(("field", "value"), [("error", GPU_IS_LOST), ("ignores_writes", 1)])
def test_a_failed_restore_is_reported_and_tried_again(bench, field, value):
    node = bench(400, 400)
    node.poll(0.5)
    setattr(node.cards[0], field, value)
    assert node.poll() == [200, 400]
    assert node.problems[0].startswith("not restored")
    setattr(node.cards[0], field, 0)
    assert node.poll() == [400, 400]


def test_a_card_whose_power_cannot_be_read_is_still_restored(bench):
    node = bench(400)
    node.poll(0.5)
    node.cards[0].power_error = TIMEOUT
    assert node.poll() == [400]


@pytest.mark.parametrize(
    "payload",
    [{}, {"share": 1.2}, {"share": "0.5"}, {"share": True}, {"limit_kw": -1}, {"limit_kw": 1e999}],
)
def test_a_senseless_setpoint_is_refused(payload):
    with pytest.raises(ValidationError):
        NodeSetpoint.model_validate(payload)


@given(
    st.lists(st.tuples(st.integers(0, 700_000), st.integers(200_000, 700_000)), max_size=8),
    st.floats(0, 0.99),
)
def test_the_budget_is_met_as_far_as_the_ranges_allow(cards, share):
    claims = {
        str(index): CardClaim(min(demand, found), 200_000, found)
        for index, (demand, found) in enumerate(cards)
    }
    limits = divide(NodeSetpoint(share=share), claims)
    assert all(200_000 <= limits[name] <= claim.highest_mw for name, claim in claims.items())
    draw = sum(min(limits[name], claim.demand_mw) for name, claim in claims.items())
    least = sum(min(200_000, claim.demand_mw) for claim in claims.values())
    budget = share * sum(claim.demand_mw for claim in claims.values())
    assert -1001 * len(cards) <= draw - max(budget, least) <= 2 * len(cards)
