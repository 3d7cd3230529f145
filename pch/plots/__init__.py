"""Pictures and exported files. They need no display."""
