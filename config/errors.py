"""What goes wrong with settings."""


class ConfigError(Exception):
    """A setting is wrong. The message is one line, with the cause and the fix."""
