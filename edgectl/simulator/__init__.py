"""A simulated data center, on generated data.

The plant has physics of its own and shares no code with `edgectl.control`, so that a mistake in
the controller's model cannot hide behind the same mistake here.
"""
