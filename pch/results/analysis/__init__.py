"""Measuring patterns and their coarsening. Results are read one snapshot at a time."""
