"""A pair of dates for each period of --during or of a watch, and their sum."""
