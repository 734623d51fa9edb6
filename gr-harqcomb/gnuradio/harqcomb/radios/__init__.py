"""GNU Radio blocks that drive a radio."""
