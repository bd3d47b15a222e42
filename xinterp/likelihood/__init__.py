"""Fitting a covariance to samples by their likelihood."""
