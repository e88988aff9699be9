"""Each question that users ask, written once, with typed rows for an answer."""
