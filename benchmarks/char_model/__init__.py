"""Fit the model of char that `auto` ships."""
