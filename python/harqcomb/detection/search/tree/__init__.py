"""Tree search: the soft-output M-algorithm, and exhaustive detection."""
