"""The sections of a study. Each takes the evidence, and yields blocks."""
