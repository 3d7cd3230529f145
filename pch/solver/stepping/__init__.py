"""Taking steps: the loop, the two step controllers, and the state that a checkpoint saves."""
