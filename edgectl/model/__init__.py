"""The values that pass between the layers. All are immutable, and none does I/O."""
