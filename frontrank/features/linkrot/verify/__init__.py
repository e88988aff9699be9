"""Checking every reference of every page of a build, read afresh and stored nowhere."""
