"""What concerns a link as a whole."""
