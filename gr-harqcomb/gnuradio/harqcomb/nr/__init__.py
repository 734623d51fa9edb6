"""The blocks for the shared channels of 5G NR."""
