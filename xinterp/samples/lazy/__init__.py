"""Samples that no process holds whole: their parts, and what is learnt by looking through them."""
