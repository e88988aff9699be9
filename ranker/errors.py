"""What the ranker raises when the fault is in the input or the options."""


class RankError(ValueError):
    """The graph or the options cannot be ranked, or the method did not converge."""


class NotConverged(RankError):
    """A solver gave up before it reached the tolerance."""
