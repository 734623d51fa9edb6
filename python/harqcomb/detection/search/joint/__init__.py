"""Detectors that search over bits, and so can weigh rounds that made different symbols of them."""
