"""Solving and summing over any number of samples, within a tolerance, in linear time."""
