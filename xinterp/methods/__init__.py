"""Interpolation methods: a frozen specification, fitted to samples, estimates at targets."""
