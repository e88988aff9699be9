"""Measurements of frontrank beside its peers. `python -m benchmarks --help` lists them."""
