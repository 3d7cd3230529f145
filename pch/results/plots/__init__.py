"""Drawing runs and sweeps with Matplotlib. No display is needed."""
