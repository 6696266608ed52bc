"""Fixed points and cycles: finding them, and their stability."""
