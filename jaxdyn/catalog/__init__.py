"""The built-in models, and `load`."""
