"""Rotation numbers, Arnold tongues and closed invariant curves."""
