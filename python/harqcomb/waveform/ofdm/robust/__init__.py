"""The receiver of a segment whose noise is not white. docs/waveform.md has the method."""
