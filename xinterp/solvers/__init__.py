"""Ways to turn sites into estimates, on plain arrays. They know nothing of methods."""
