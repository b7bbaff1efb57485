"""Deferrable jobs are a battery: work done ahead of the baseline is its charge."""
