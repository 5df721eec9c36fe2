"""Bastarrika's two-phase mapping."""
