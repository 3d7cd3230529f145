"""One simulation: from settings to a problem, and the time loop with what is scheduled around it."""
