"""The virtual batteries, rebuilt from each snapshot: rooms, jobs, real cells, and their merger."""
