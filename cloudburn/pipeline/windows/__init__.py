"""One pair of dates: the medians of --pre and --post."""
