"""Detectors that weigh candidate vectors: `tree` symbol by symbol, and `joint` bit by bit."""
