"""Policies choose by price. Each returns a wish, and none is trusted to keep a limit."""
