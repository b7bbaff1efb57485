"""Groups of running work that a power cap can slow, at the cost of the work that is lost."""
