"""Files on disk: recordings of samples, arrays, and the files that a link carries."""
