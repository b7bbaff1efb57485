"""What every part needs of the machine and the process: time, logs, systemd, errors and text."""
