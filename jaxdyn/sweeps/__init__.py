"""Scans over grids of parameters and starts, and their stores."""
