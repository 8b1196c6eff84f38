"""The bridge's errors."""

from crossbal import CrossbalError


class RError(CrossbalError):
    """R raised an error."""


class RUnavailableError(CrossbalError):
    """R, rpy2 or an R package is missing or cannot be used here."""
