"""The decision and the guard. Nothing here does I/O or reads a clock."""
