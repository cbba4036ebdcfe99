"""From bytes to a `Sheet` of named cells. `opener` tells the format, and hands on to its module."""
