"""Methods that see a whole series at once."""
