"""What is done to samples, before any waveform's receiver, when others use the band too."""
