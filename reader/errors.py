"""Failures that a user can act on. Each message names the cause and the remedy."""

TAGS_MISSING = 1  # the exit status of a survey or report that did not find every expected tag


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
