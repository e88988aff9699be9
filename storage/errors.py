"""What goes wrong with a store."""


class StoreError(Exception):
    """The store cannot be used. The message is one line, with the cause and the fix."""


class StoreReadOnly(StoreError):
    """It can be read, but this process may not write to it."""


class StoreUnavailable(StoreError):
    """The disk is full, or the server is away. Nothing was written, and a later try may work."""


class LeaseLost(StoreUnavailable):
    """Another engine may have taken the host over, so this one may not request or write."""
