"""The linear program behind a plan and behind the optimum. Each asset adds its own rows."""
