"""The one place where measurements are validated and cast."""
