"""Opening the raster and polygon files that serve as templates, masks and covariates."""
