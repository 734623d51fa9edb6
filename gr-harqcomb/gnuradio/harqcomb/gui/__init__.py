"""The window of --gui. Only `window` needs Qt."""
