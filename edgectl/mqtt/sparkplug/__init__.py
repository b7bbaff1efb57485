"""Sparkplug B, as a host that is not the primary one. It needs the `sparkplug` extra."""
