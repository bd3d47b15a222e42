"""Predict a block of targets, map blocks through Dask and attach labels."""
