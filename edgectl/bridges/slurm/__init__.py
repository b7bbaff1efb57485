"""The Slurm bridge: squeue -> records -> jobs -> telemetry; setpoints -> orders -> holds."""
