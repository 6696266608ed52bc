"""What a map is: Map, model files, discretizations and the built-in models."""
