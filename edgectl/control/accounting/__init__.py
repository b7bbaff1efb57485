"""What control has changed: the running saving, and the plant that shadow mode would have had."""
