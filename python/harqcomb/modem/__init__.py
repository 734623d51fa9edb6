"""Constellations and soft demapping."""
