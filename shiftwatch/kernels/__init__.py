"""Compiled functions on arrays. They know no classes, files or clocks."""
