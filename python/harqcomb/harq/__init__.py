"""Hybrid ARQ for one process: what a frame carries, and the process's sender and receiver."""
