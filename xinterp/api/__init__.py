"""The public functions and classes that tie the layers together."""
