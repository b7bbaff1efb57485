"""The bridge to markets' price services."""
