"""The OFDM body of a burst."""
