"""Real batteries."""
