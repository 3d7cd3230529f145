"""Many simulations in one folder, dealt out over ranks and jobs."""
