"""Random problems, each held against an independent solver and against itself in other forms."""
