"""Failures that a user can act on. Each message names the cause and the remedy."""


class ReaderError(Exception):
    """Base of every failure that is reported without a traceback."""

    exit_status = 1


class UsageError(ReaderError):
    """Bad options, settings or input file."""

    exit_status = 2


class RadioError(ReaderError):
    """The radio failed, or is too slow for any tag to be read."""

    exit_status = 3


class LogError(ReaderError):
    """The log cannot be written."""

    exit_status = 4
