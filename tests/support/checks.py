"""Made-up checks, for tests of what shows them."""

from edgectl.model.checks import Check

CHECKS = (
    Check("meter", "import", "kW", 912.4, 640.0, None, 0.0),
    Check("crac/hall-a", "temperature", "°C", 23.41, 23.1, 23.38, 0.15),
    Check("battery/ups", "charge", "kWh", 400.0, None, 410.0, 0.0),
    Check("battery/ups", "power", "kW", 0.0, -210.0, -190.0, 0.6, "does not follow its setpoint"),
    Check("crac/hall-b", "temperature", "°C", 21.0, 23.2, 24.4, 1.7, "has a sensor that is stuck"),
)


def many_checks(count):
    """Sound ones, and then `CHECKS`."""
    sound = (Check(f"crac/{n}", "power", "kW", 40.0, 35.0, 45.0, 0.0) for n in range(count))
    return (*sound, *CHECKS)
