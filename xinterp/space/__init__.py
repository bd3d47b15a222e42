"""Distance, coordinate systems, grids, triangulations, rasters and masks."""
