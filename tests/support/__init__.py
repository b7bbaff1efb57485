"""Test code that several packages share."""
