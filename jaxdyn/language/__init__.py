"""Reading, writing and typesetting equations and model files."""
