"""From the values as they come to those that are watched."""
