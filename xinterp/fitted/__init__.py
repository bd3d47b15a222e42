"""Methods bound to samples, and the distributions that they predict."""
