"""Solar panels behind an inverter that can be curtailed."""
