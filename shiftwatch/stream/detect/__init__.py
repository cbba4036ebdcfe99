"""From scores to an alarm."""
