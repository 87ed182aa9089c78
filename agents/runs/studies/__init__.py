"""Studies: grids of training runs and comparisons."""
