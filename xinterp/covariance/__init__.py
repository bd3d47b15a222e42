"""Variogram models, their empirical estimate and their fitting."""
