"""Pictures. They need no display."""
