"""Keeping the responses of a host that is down out of the store. The rule is in `lifecycle`."""
