"""Formulas that users write: parsing them, and compiling them with their derivatives."""
