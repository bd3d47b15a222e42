"""What follows from a finished map: statistics by zone, and contours."""
