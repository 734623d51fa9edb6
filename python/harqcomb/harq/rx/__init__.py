"""The receiver of one HARQ process: it combines, detects, decodes and cancels."""
