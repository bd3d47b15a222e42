"""Values that are known only to lie beyond a limit: non-detects, and the zeros of rain."""
