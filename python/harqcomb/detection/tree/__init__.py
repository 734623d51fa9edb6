"""Tree search: the soft-output M-algorithm, and exhaustive max-log detection."""
