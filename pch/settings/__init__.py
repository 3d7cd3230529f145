"""Settings: reading and checking run files, and building the problem that they describe."""
