"""From a place and dates to scenes: search a source, and say how to read what it lists."""
