"""The `lookahead` policy: plan a rolling horizon with a linear program, and apply its first slot."""
