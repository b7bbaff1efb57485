"""Logs of a generated room under a thermostat, with the truth known."""

import numpy as np

HEAT_GAIN, COOLING_GAIN = 0.2, 0.8
START = 1_767_225_600.0


def room_log(
    hours=3.0,
    *,
    days=7,
    step=300,
    swing_c=1.5,
    sensor_c=0.1,
    meter=0.005,
    drift_kw=1.0,
    seed=0,
    setpoints=False,
):
    """Times, and columns of temperature, cooling power, ambient and IT power, as measured.

    The thermostat acts on the noisy sensor. Its setpoint moves by up to `swing_c` every two hours.
    """
    chance = np.random.default_rng(seed)
    count = int(days * 86400 / step)
    times = START + step * np.arange(count)
    hour = ((times - START) // 3600).astype(int)
    day = (times - START) / 86400 * 2 * np.pi
    ambient = 18 + 6 * np.sin(day) + 3 * np.sin(day / 3.3)
    it = 400 + 30 * np.sin(day + 2) + chance.normal(0, 15, hour[-1] + 1)[hour]
    setpoint = 22 + swing_c * chance.uniform(-1, 1, hour[-1] + 1)[hour // 2]
    kept = np.exp(-step / 3600 / hours)
    gain = min(0.5, step / 1800) / ((1 - kept) * COOLING_GAIN)
    temperature, held_kw, rows = 22.0, 95.0, []
    for at in range(count):
        seen = temperature + chance.normal(0, sensor_c)
        push_kw = gain * (seen - setpoint[at])
        held_kw = min(max(held_kw + 0.1 * push_kw, 0), 280)
        power = min(max(held_kw + push_kw, 0), 280)
        rows.append((seen, power, ambient[at], it[at]))
        heat = HEAT_GAIN * (it[at] + chance.normal(0, drift_kw))
        temperature = kept * temperature + (1 - kept) * (ambient[at] + heat - COOLING_GAIN * power)
    readings = np.array(rows)
    readings[:, 1::2] *= 1 + chance.normal(0, meter, (count, 2))
    return times, np.column_stack((readings, setpoint)) if setpoints else readings


CONTROLS = ("proportional", "integral", "on-off", "staged", "supply air", "too small")
DISTURBANCES = ("daily load", "office load", "unmetered sun", "unmetered shifts", "wandering")


def unstepped_log(control, disturbance, *, seed=0, days=7):
    """The same columns and the setpoint, of a room whose setpoint never moves, though it does.

    The seed picks its mass, its thermostat's gain and lag, and how often it is logged.
    """
    chance = np.random.default_rng(seed)
    kwh_per_c, kw_per_c = 5 * 60 ** chance.random(), chance.uniform(30, 70)
    lag_minutes, every = chance.uniform(1, 8), chance.choice([2, 5, 15, 30, 60])
    hour = np.arange(days * 1440) / 60
    day = hour / 24 * 2 * np.pi
    ambient = 18 + 6 * np.sin(day) + 3 * np.sin(day / 3.3)
    hourly = chance.normal(0, 1, days * 24)
    swing_kw = {
        "daily load": 70 * np.sin(day + chance.uniform(0, 6)),
        "office load": np.where(hour % 24 < 11, 70, -70),
        "unmetered sun": 140 * np.maximum(np.sin(day + 1), 0) - 45,
        "unmetered shifts": 70 * np.sign(hourly)[hour.astype(int) // 3],
        "wandering": 50 * np.interp(hour / 2, np.arange(len(hourly)), hourly),
    }[disturbance]
    it = 400 + chance.normal(0, 5, days * 24)[hour.astype(int)]
    heat_kw = it + swing_kw + 2 * (ambient - 18)
    if not disturbance.startswith("unmetered"):
        it = it + swing_kw
    room, seen, integral, running, rows = 22.0, 22.0, 0.0, 0, []
    for heat in heat_kw.tolist():
        seen += (room - seen) / lag_minutes
        error = seen - 22
        integral += error / 120
        running = 1 if error > 1 else -1 if error < -1 else running
        removed_kw = {
            "proportional": 400 + kw_per_c * error,
            "integral": 400 + kw_per_c * (error + integral),
            "on-off": 400 + 150 * running,
            "staged": 400 + 60 * round(error / 0.8),
            "supply air": 400 + kw_per_c * (room - 22),
            "too small": min(400 + 3 * kw_per_c * error, 420 + 25 * error),
        }[control]
        rows.append((room, max(removed_kw, 0)))
        room += (heat - max(removed_kw, 0)) / kwh_per_c / 60
    temperature, removed_kw = np.array(rows).T
    means = (removed_kw / (5 - 0.08 * (ambient - 18)), ambient, it)
    power, ambient, it = (each.reshape(-1, every).mean(axis=1) for each in means)
    count = len(power)
    readings = (
        temperature[::every] + chance.normal(0, 0.05, count),
        power * chance.normal(1, 0.01, count),
        ambient,
        it * chance.normal(1, 0.003, count),
        np.full(count, 22.0),
    )
    return START + 3600 * hour[::every], np.column_stack(readings)
