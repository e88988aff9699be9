"""Processes, signals, background jobs, steering and alerts."""
