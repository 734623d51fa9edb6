"""Reports: the channel output and channel state that the receiver feeds back on a frame.

docs/output-feedback.md describes the protocol and the format.
"""
