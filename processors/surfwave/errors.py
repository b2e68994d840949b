"""The errors that surfwave raises."""


class SurfwaveError(Exception):
    """Root of every error raised on purpose. Its message is written for the user."""


class InvalidInputError(SurfwaveError, ValueError):
    """An argument is malformed or not physical."""


class NotMeasurableError(SurfwaveError, ArithmeticError):
    """The input is valid, but does not hold the number asked for. The message gives the reason."""
