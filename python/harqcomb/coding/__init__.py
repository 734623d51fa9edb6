"""Error detection, channel codes and rate matching."""
