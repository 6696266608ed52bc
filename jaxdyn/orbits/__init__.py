"""Scans, orbit diagrams and basins: labelled results, and their storage."""
