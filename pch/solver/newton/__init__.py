"""The rules of Newton's method, which every engine follows: when to stop, damp and refactor."""
