"""Setpoints and reports on their way to the wire."""
