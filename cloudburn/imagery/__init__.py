"""From scenes to pixels: the grid, the cube, masks and composites."""
