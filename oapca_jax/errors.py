"""The error for anything that the user can put right."""


class InputError(ValueError):
    """An argument, a stream or a file that cannot be used. The message names the cause."""
