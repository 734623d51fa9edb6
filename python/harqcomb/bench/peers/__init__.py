"""The peers: what other software does with the same work."""
