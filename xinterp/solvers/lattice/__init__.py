"""Kriging with barriers: a sparse solve on a lattice for each body of water, and their drift."""
