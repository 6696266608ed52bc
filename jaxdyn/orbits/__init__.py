"""Time series and orbit diagrams."""
