"""Constellations and interleavers."""
