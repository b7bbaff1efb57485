"""The live page, `/healthz` and `/metrics`. All are read-only, and none can hold up a tick."""
