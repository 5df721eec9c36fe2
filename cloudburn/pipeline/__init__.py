"""The steps of a map. `run.py` has them in order."""
