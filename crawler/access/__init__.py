"""Credentials: how each kind signs in, and what happens when a login expires."""
