"""What the raster writers share: layout, packing, streaming and atomic replacement."""
