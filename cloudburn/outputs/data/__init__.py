"""The files that programs read: the Zarr store, COGs, polygons, tables and STAC."""
