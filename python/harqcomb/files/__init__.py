"""Files on disk: recordings of samples, and the files that a link carries."""
