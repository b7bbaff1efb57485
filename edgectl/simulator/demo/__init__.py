"""`edgectl demo`: a broker, a simulated site and the real daemon, together in fast time."""
