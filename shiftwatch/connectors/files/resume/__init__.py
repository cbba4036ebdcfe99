"""What lets `watch` go on where an earlier run stopped."""
