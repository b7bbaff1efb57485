"""The configuration file, validated. `Site` is the part that decisions depend on."""
