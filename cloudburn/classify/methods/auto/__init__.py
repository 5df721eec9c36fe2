"""The default method, which needs no ground truth."""
