"""One simulation: its problem, and the time loop with what is scheduled around it."""
