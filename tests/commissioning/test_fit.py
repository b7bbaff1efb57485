import tomllib
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edgectl.commissioning.fit import KEYS, fit_room
from edgectl.commissioning.fit_regression import regressors
from edgectl.commissioning.fit_steps import logged_steps, steps_from_rows
from edgectl.config.loader import load_config
from edgectl.importers.spelling import Spelling
from edgectl.model.times import rfc3339
from edgectl.simulator.mismatch import WRONG
from edgectl.system.errors import InputError
from tests.support.histories import simulate, store, write_config
from tests.support.processes import run_edgectl
from tests.support.rooms import COOLING_GAIN, HEAT_GAIN, room_log

HEADER = "time,temperature_c,power_kw,ambient_c,it_power_kw"


def fitted(times, readings):
    return fit_room(steps_from_rows(times, readings))


def truth(hours, within=0.1):
    return pytest.approx([hours, HEAT_GAIN, COOLING_GAIN], rel=within)


def lines(times, readings, prefix=""):
    return [
        f"{prefix}{rfc3339(time)},{','.join(f'{value:.2f}' for value in row)}"
        for time, row in zip(times, readings, strict=True)
    ]


def write(path, rows, header=HEADER):
    path.write_text("\n".join([header, *rows]))
    return path


@pytest.mark.parametrize("hours", [1, 3, 10, 30])
@pytest.mark.parametrize(
    "log",
    [{}, {"sensor_c": 0.3}, {"meter": 0.02}, {"step": 3600, "days": 28}, {"step": 60, "days": 3}],
    ids=str,
)
def test_a_room_under_a_thermostat_is_recovered(hours, log):
    assert fitted(*room_log(hours, **log)).values == truth(hours)


def test_exact_readings_give_the_exact_room():
    fit = fitted(*room_log(sensor_c=0, meter=0, drift_kw=0))
    assert fit.values == truth(3, within=1e-6)
    assert fit.error_c < 1e-6


def test_it_is_right_where_least_squares_is_far_off():
    steps = steps_from_rows(*room_log(10, sensor_c=0.3))
    leak = np.linalg.lstsq(regressors(steps), steps.last_c - steps.first_c)[0][0]
    assert -1 / 12 / np.log1p(-leak) < 5
    assert fit_room(steps).values == truth(10, within=0.05)


def test_gaps_glitches_a_coarse_sensor_and_disorder_do_no_harm():
    times, readings = room_log(10)
    chance = np.random.default_rng(1)
    readings[:, 0] = (readings[:, 0] * 2).round() / 2
    readings[chance.choice(len(times), 15), 0] = 0
    readings[chance.choice(len(times), 40), 1] = np.nan
    rows = chance.permutation(np.delete(np.arange(len(times)), range(500, 700)))
    fit = fitted(times[rows] + chance.uniform(-3, 3, len(rows)), readings[rows])
    assert fit.values == truth(10)
    assert fit.glitches > 15


def test_the_error_is_measured_on_data_that_the_fit_did_not_see():
    times, readings = room_log(days=4)
    clean = fitted(times, readings)
    readings[-60:, 0] += np.tile([0.3, -0.3, 0.0, 0.2, -0.2], 12)
    spoilt = fitted(times, readings)
    assert spoilt.values == pytest.approx(clean.values, rel=1e-9)
    assert spoilt.error_c > clean.error_c * 1.1
    assert clean.error_c < clean.unchanged_error_c / 2


@pytest.mark.parametrize("noise_c", [0, 0.1])
@pytest.mark.parametrize("seed", range(5))
def test_a_room_held_at_its_setpoint_is_refused(noise_c, seed):
    times, readings = room_log(days=3, meter=0, seed=seed)
    chance = np.random.default_rng(seed)
    readings[:, 0] = 22 + chance.normal(0, noise_c, len(times))
    readings[:, 1] = (readings[:, 2] + HEAT_GAIN * readings[:, 3] - 22) / COOLING_GAIN
    readings[:, 1] *= 1 + chance.normal(0, noise_c / 10, len(times))
    with pytest.raises(InputError, match="setpoint is moved up and down"):
        fitted(times, readings)


@pytest.mark.parametrize("seed", range(5))
def test_readings_of_another_room_are_refused(seed):
    times, readings = room_log(seed=seed)
    readings[:, 0] = room_log(seed=seed + 100)[1][:, 0]
    with pytest.raises(InputError):
        fitted(times, readings)


def test_each_other_refusal_names_its_cause():
    times, readings = room_log(days=3)
    cases = {
        "only 29 usable steps": (times[:30], readings[:30]),
        "only 0 usable steps": (times[:1], readings[:1]),
        "hardly moving: the IT power": (times, readings * [1, 1, 1, 0]),
        "hardly moving: the room's temperature, the cooling": (times, readings * 0 + readings[0]),
        "settles within one step of 1 h": room_log(0.05, step=3600, meter=0, drift_kw=0),
    }
    for cause, log in cases.items():
        with pytest.raises(InputError, match=cause):
            fitted(*log)


def test_the_command_prints_toml_for_each_zone_it_can_fit(tmp_path):
    times, readings = room_log(days=3)
    rows = lines(times, readings, '"hall ""α""",') + lines(times[:9], readings[:9], "new,")
    done = run_edgectl("fit", "--csv", write(tmp_path / "log.csv", rows, f"zone,{HEADER}"))
    [zone] = tomllib.loads(done.stdout)["zone"]
    assert zone["name"] == 'hall "α"'
    assert [zone[key] for key in KEYS] == truth(3)
    assert "Prediction error 1 h ahead" in done.stdout
    assert done.returncode == 2
    assert 'cannot fit "new"' in done.stderr


def test_the_history_of_a_wrongly_configured_site_gives_the_true_rooms(tmp_path):
    config = write_config(tmp_path)
    store(config, simulate(config, days=7, mismatch=WRONG)[0])
    done = run_edgectl("fit", "--config", config)
    assert done.returncode == 0, done.stderr
    found = tomllib.loads(done.stdout)["zone"]
    for zone, configured in zip(found, load_config(config).zones, strict=True):
        ratios = [zone[key] / getattr(configured, key) for key in KEYS]
        assert ratios == pytest.approx([0.7, 1.3, 1.3], rel=0.15)
    late = run_edgectl("fit", "--config", config, "--zone", "hall-a", "--since", "2026-04-03")
    assert late.stderr.count("cannot fit") == late.stderr.count("usable steps") == 1


def test_a_spreadsheets_log_reads_as_the_clean_one(tmp_path):
    times, readings = room_log(days=1)
    berlin = ZoneInfo("Europe/Berlin")
    rows = [
        f"{datetime.fromtimestamp(time, berlin):%d.%m.%Y %H:%M};"
        + ";".join(f"{value:.2f}".replace(".", ",") for value in row)
        for time, row in zip(times, readings, strict=True)
    ]
    header = "Hall A\nTime;Temperature (°C);Power (kW);Ambient (°C);IT power (kW)"
    (tmp_path / "saved.csv").write_text("\r\n".join([header, *rows]), "utf-16")
    clean = write(tmp_path / "clean.csv", lines(times, readings))
    first, second = (
        fit_room(logged_steps(path, Spelling(berlin), None, None)[0][None]).values
        for path in (clean, tmp_path / "saved.csv")
    )
    assert first == pytest.approx(second)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([], "no rows"),
        (["2026-01-01T00:00Z,22,,18,400"], '"power_kw" has no values'),
        (["2026-01-01T00:00Z,72,90,18,400"], "row 2: temperature_c.*should be in °C"),
        (["2026-01-01T00:00Z,22,90000,18,400"], "should be in kW"),
        (
            ["2026-01-01T00:00Z,22,90,18,400", "2026-01-01T00:00Z,23,90,18,400"],
            "row 3.*column zone",
        ),
    ],
)
def test_a_faulty_log_is_refused_with_its_row(tmp_path, rows, words):
    with pytest.raises(InputError, match=words):
        logged_steps(write(tmp_path / "log.csv", rows), Spelling(), None, None)


def test_a_trend_log_for_each_point_gives_the_same_room(tmp_path):
    times, readings = room_log(days=3)
    points = {"temperature": "°F", "power": "W", "ambient": "°C", "it-power": "kW"}
    readings = readings * [1.8, 1000, 1, 1] + [32, 0, 0, 0]
    options = []
    for (point, unit), values, every in zip(points.items(), readings.T, (1, 1, 3, 1), strict=True):
        moments = (datetime.fromtimestamp(moment, ZoneInfo("America/Denver")) for moment in times)
        rows = [
            f"{t:%d-%b-%y %I:%M:%S %p %Z};{{ok}};{x:.2f}"
            for t, x in zip(moments, values, strict=True)
        ]
        del rows[300:330]
        options += [f"--{point}", tmp_path / f"{point}.csv"]
        options[-1].write_text(
            "\n".join([f"Timestamp;Status;Value ({unit})", *rows[::every]]), "utf-8"
        )
    assert "--it-power" in run_edgectl("fit", *options[:-2]).stderr
    zone = tomllib.loads(run_edgectl("fit", *options).stdout)["zone"][0]
    assert zone["time_constant_hours"] == pytest.approx(3, rel=0.1)
    assert zone["cooling_gain_c_per_kw"] == pytest.approx(COOLING_GAIN, rel=0.1)
