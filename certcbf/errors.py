"""The errors that a user can cause or must act on."""


class InputError(ValueError):
    """A file or an argument is wrong. The message names the cause and the place."""


class NoSafeSetError(RuntimeError):
    """No set could be certified. The message says where and why, and what to try."""
