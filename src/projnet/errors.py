"""Errors that the commands show as a short message, with no traceback."""


class ProjnetError(Exception):
    """A failure whose message is meant for the user."""


class InputError(ProjnetError, ValueError):
    """A file, array or setting cannot be used. The message names the cause and the mend."""


class DivergenceError(ProjnetError, FloatingPointError):
    """An iterate or a loss is no longer finite."""
