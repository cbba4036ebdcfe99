"""The errors that shiftwatch raises on purpose."""


class InputError(ValueError):
    """Data or options that cannot be used. The message names the cause and the place."""


class StateError(InputError):
    """Saved state that is damaged, or was written by a newer release."""


class KernelWarning(UserWarning):
    """The compiled kernels give the same results as ever, but will start or run more slowly."""
