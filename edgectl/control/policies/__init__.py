"""Policies choose by price. Each returns a dispatch, and none is trusted to keep a limit."""
