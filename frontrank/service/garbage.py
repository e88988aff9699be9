"""How often Python looks for garbage. We make millions of objects, and next to no cycles."""

import gc


def collect_as_a_command() -> None:
    gc.set_threshold(100_000, 10, 10)


def collect_as_a_service() -> None:
    """Sooner, since at a polite pace garbage would wait long for its turn."""
    gc.set_threshold(20_000, 20, 20)
