"""Former names of `frontrank.queries.params`."""

from frontrank.queries.params import MAX_ROWS, Host, Ranked, Text
from frontrank.queries.params import Params as Question

__all__ = ["MAX_ROWS", "Host", "Question", "Ranked", "Text"]
