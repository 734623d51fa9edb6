"""The transmitter, the receiver and the channel, and what all GNU Radio blocks share."""
