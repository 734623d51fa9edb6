"""The live view, as the window of --gui and as a block. Only `window` needs Qt to be imported."""
