"""Combiners: what the receiver remembers of a packet between its rounds."""
