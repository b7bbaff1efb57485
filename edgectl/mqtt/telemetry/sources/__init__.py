"""Reads the topics that `[[source]]` maps.

A reader parses a message once, in its format, and hands each source's part of it to that source's
feed. The feed converts it and puts it in a channel.
"""
