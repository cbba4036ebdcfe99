"""From an alarm to its change point, channels and size."""
