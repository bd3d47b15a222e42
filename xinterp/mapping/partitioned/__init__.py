"""Maps from lazy samples: each piece of the target is sent the samples within reach of it."""
