"""Settings: what they are, how they are read, and how large they may be."""
