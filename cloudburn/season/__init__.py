"""Follow each pixel through many looks: the one detector behind `--during` and `watch`."""
