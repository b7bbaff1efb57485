"""Logs from which no fit may be taken."""

import numpy as np
import pytest

from edgectl.commissioning import fit
from edgectl.commissioning.fit_steps import steps_from_rows
from edgectl.commissioning.fit_zone import fit_zone
from edgectl.model.times import rfc3339
from edgectl.system.errors import InputError
from tests.commissioning.test_fit_zone import stepped_log
from tests.support.processes import run_edgectl
from tests.support.rooms import CONTROLS, DISTURBANCES, room_log, unstepped_log


def refusal(times, readings):
    with pytest.raises(InputError) as refused:
        fit_zone(steps_from_rows(times, readings))
    return str(refused.value)


@pytest.mark.parametrize("control", CONTROLS)
@pytest.mark.parametrize("disturbance", DISTURBANCES)
def test_a_setpoint_that_never_moved_is_refused_whether_or_not_it_is_logged(control, disturbance):
    for seed in range(3):
        times, readings = unstepped_log(control, disturbance, seed=seed)
        assert "the setpoint never moved" in refusal(times, readings)
        assert "nothing shows that the setpoint moved" in refusal(times, readings[:, :4])


def test_a_thermostat_that_chases_its_sensors_noise_is_no_step_test():
    assert "nothing shows" in refusal(*room_log(swing_c=0, sensor_c=0.6))


def test_a_logged_setpoint_must_move_often_and_be_followed():
    times, readings = unstepped_log("proportional", "unmetered shifts")
    hour = (times - times[0]) // 3600
    cases = {
        "moved only 1 time": 22.0 + 2 * (hour > 80),
        "hardly moved": 22.0 + 0.3 * (hour // 3 % 2),
        "does not follow": 22.0 + 3 * (hour // 4 % 2),
    }
    for cause, setpoint_c in cases.items():
        readings[:, 4] = setpoint_c
        assert cause in refusal(times, readings)


def test_an_equation_that_predicts_a_little_worse_than_no_change_is_refused(monkeypatch):
    monkeypatch.setattr(fit, "_prediction_errors", lambda *_: (3600.0, 0.55, 0.5))
    with pytest.raises(InputError, match=r"assuming no change misses by 0\.50 °C"):
        fit.fit_room(steps_from_rows(*room_log(days=2)))


def test_a_holding_model_that_misses_by_more_than_no_change_is_refused():
    times, readings = stepped_log(0, setpoints=True)
    readings[:, 1] += 300 + 250 * np.sin((times - times[0]) / 3600 / 17 * 2 * np.pi)
    assert "assuming no change in an hour" in refusal(times, readings)


def test_the_command_prints_no_keys_and_names_the_remedy(tmp_path):
    times, readings = unstepped_log("proportional", "office load")
    rows = np.column_stack(([rfc3339(moment) for moment in times], readings[:, :4]))
    header = "time,temperature_c,power_kw,ambient_c,it_power_kw"
    np.savetxt(tmp_path / "room.csv", rows, "%s", ",", header=header, comments="")
    done = run_edgectl("fit", "--csv", tmp_path / "room.csv")
    assert (done.returncode, done.stdout) == (2, "")
    assert "thermostat's gain" in done.stderr
    assert "edgectl step-test" in done.stderr
