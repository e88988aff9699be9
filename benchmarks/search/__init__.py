"""How well and how quickly search answers."""
