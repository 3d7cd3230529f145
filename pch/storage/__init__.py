"""Results, checkpoints and claims on disk. Only this package imports h5py."""
