"""Figures and the HTML report, drawn from plain Datasets and DataFrames."""
