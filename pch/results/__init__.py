"""What users get back from a run or a sweep, and how it is measured, drawn and exported."""
