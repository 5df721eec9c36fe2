"""Two-stage k-means."""
