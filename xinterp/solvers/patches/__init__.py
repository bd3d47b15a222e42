"""Kriging in any space and under any covariance, from blended patches of samples across scales."""
