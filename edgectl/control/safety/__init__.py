"""The limits, the projection that keeps them, and the guard that applies it at each tick."""
