"""Loops compiled by numba. Import one only after `loader.ready` has said yes."""
