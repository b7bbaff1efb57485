"""The one error that is meant for the user's eyes."""


class InputError(Exception):
    """Something the user supplied cannot be used. The message names the cause and the cure."""
