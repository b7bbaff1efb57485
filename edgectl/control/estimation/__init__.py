"""The one place that decides what to believe.

It lines readings up in time, holds each against the others and against what was commanded, and
gives each asset a state, an uncertainty and a verdict. Nothing after it reads a raw reading.
"""
