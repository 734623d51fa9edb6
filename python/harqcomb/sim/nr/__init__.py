"""Simulating the shared channels of 5G NR, which is `waveform = nr`."""
