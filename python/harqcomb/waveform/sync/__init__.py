"""The head of a burst: a preamble and a header, the same for every waveform."""
