"""Loops compiled by numba. Importing one loads numba, which is too slow for a small graph."""
