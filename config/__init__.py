"""Typed settings, and loading them. Internal: the public API is `frontrank`."""
