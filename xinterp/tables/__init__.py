"""Cells, numbers, dates and column names, to typed columns."""
