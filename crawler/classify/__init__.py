"""Deciding what a response means, also when its status code is misleading."""
