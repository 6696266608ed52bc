"""From a Python function to a graph of operations, and how that graph is evaluated."""
