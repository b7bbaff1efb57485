"""The running service: it reads the site, decides each slot, guards each tick, and tells of it."""
