"""Point readers and raster writers."""
