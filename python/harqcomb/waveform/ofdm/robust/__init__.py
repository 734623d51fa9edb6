"""The receiver of a segment whose noise is not white. docs/interference.md has the method."""
