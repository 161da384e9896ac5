"""The errors for anything that the user can put right."""


class InputError(ValueError):
    """An argument, a stream or a file that cannot be used. The message names the cause.

    It is a `ValueError`. A traced value cannot be checked, so under `jit` or `vmap` a setting that
    is out of range gives NaN losses instead, in its own lane alone.

    >>> try:
    ...     oa.AdaptivePCA(k=2, eta=-1.0, alpha=0.0)
    ... except oa.InputError as error:
    ...     print(error)
    eta must be positive and finite, got -1.0
    """


class ProtocolError(InputError, TypeError):
    """A learner's class does not follow the protocol. The message names it, and the method."""
