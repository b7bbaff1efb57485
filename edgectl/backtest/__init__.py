"""Runs the decision function over a recorded trace, and finds the best that was possible."""
