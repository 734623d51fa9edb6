"""Detectors: from a belief about transmit vectors to the LLRs of their bits."""
