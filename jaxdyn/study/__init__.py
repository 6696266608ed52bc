"""The study of a model as one HTML page."""
