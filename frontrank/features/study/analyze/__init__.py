"""The shape of the link graph, as a command and as a screen."""
