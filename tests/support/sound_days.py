"""Whole days of drawn sites that have habits and no fault. None may give a finding or an alarm.

python -m tests.support.sound_days FIRST_SEED END_SEED [--compare [--same-margin]] [--groups]
"""

from dataclasses import replace

from edgectl.model.times import HOUR
from edgectl.simulator.simulation import Simulation
from tests.support.campaign import draw, outcome
from tests.support.campaign_report import KEPT_SAVING, options, report
from tests.support.field_faults import NoFault

_HOURS = 24
_LOAD_SHARES = (1.0, 0.85, 0.7, 0.55)


def sound_day(seed):
    """A site that cannot carry its load with its habits gets less, so that no alarm is true."""
    for share in _LOAD_SHARES:
        drawn = draw(seed, with_habits=True, hours=_HOURS, load_share=share)
        if _copes(drawn):
            return replace(drawn, fault=NoFault())
    raise AssertionError(f"the site of seed {seed} is not sound at any load")


def _copes(drawn):
    """Whether, with no control, rooms keep to the inner half of their bands and no job is late."""
    simulation = Simulation(drawn.plant, drawn.start, drawn.seed, drawn.mismatch)
    simulation.advance(drawn.start + drawn.hours * HOUR)
    score = simulation.compare().uncontrolled
    for zone in drawn.plant.zones:
        room = score.rooms[zone.name]
        off_c = max(room.hottest_c - zone.setpoint_c, zone.setpoint_c - room.coldest_c)
        if off_c > zone.tolerance_c / 2:
            return False
    return score.late_jobs == 0


def _with_the_same_margin(day):
    """The day with no habits, and with a limit as far above its own twin's peak."""
    share = day.plant.site.load_kw / draw(day.seed, with_habits=False).plant.site.load_kw
    plain = draw(day.seed, with_habits=False, hours=_HOURS, load_share=share)
    return replace(plain, fault=NoFault())


def main():
    parser = options(__doc__)
    parser.add_argument(
        "--same-margin",
        action="store_true",
        help="compare under a limit drawn for the day with no habits, and not under the same one",
    )
    given = parser.parse_args()

    def outcome_of(seed):
        day = sound_day(seed)
        if not given.compare:
            return outcome(day)
        plain = _with_the_same_margin(day) if given.same_margin else day.without_habits()
        return outcome(day, plain)

    return report(given, outcome_of, alarms_fail=True, kept_saving=KEPT_SAVING)


if __name__ == "__main__":
    raise SystemExit(main())
