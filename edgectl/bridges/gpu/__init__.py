"""Caps the power of one node's NVIDIA GPUs, as a member of a group."""
