"""What is kept on disk: one SQLite file that the daemon writes and others may read."""
