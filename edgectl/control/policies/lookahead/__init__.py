"""The `lookahead` policy: plan a rolling horizon by linear program, and apply its first slot."""
