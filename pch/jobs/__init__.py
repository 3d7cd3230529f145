"""One command's work on a folder, be it a single run or a sweep: admit, run and load."""
