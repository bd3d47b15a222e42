"""The lattice of triangles, cut by barriers, on which kriging with barriers is solved."""
