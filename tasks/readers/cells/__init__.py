"""From a file's bytes to a grid of cells, and from cells to words, numbers and times."""
