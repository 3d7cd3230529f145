"""Results, checkpoints, sweeps and claims on disk."""
