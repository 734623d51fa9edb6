"""Hybrid ARQ: the one receiver, the sender, and the protocol between them."""
