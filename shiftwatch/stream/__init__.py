"""Detectors and forecasters that take one row at a time."""
