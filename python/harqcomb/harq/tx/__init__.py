"""The sender of one HARQ process: what it sends next, and how."""
