"""From a place and dates to scenes: APIs, static catalogs, files on disk and profiles."""
