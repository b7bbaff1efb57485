"""Logs of a generated room under a thermostat, with the truth known."""

import numpy as np

HEAT_GAIN, COOLING_GAIN = 0.2, 0.8
START = 1_767_225_600.0


def room_log(
    hours=3.0, *, days=7, step=300, swing_c=1.5, sensor_c=0.1, meter=0.005, drift_kw=1.0, seed=0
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
    return times, readings
