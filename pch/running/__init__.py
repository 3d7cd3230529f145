"""Running the solver: one simulation, its initial data, and the job that holds many."""
