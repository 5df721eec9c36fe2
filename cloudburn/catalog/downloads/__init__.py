"""Recognise the imagery that people have on disk, and describe it as STAC items."""
