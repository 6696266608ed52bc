"""Many orbits at once: arrays in, arrays out. Orbits lie along the last axis."""
