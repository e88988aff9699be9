"""Errors that the user can fix. Each message is one line, with the cause and the fix."""


class UsageError(ValueError):
    """The request makes no sense as given. The command line exits with 2."""


class ConfigError(Exception):
    """A setting is wrong. The command line exits with 2."""


class JobError(Exception):
    """The request was sound, but could not be done. The command line exits with 1."""
