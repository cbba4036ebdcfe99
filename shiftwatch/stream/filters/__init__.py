"""Stage 6: of the changes that are found, those that are told."""
