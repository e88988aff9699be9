"""What the ranker raises when the fault is in the input or the options."""


class RankError(Exception):
    """The options have no meaning together, or the input cannot be ranked."""


class NotConverged(RankError):
    """A solver gave up before it reached the tolerance."""
