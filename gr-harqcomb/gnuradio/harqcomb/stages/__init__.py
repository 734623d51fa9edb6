"""The receiver as a chain of GNU Radio blocks, with a PDU for each frame between them."""
