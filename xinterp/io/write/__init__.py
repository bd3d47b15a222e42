"""Writing: one file a format, and the layout, packing and streaming that they share."""
