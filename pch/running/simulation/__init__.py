"""One simulation: the time loop, and the snapshots, warnings and checkpoints around it."""
