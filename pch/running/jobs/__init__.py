"""One command's work on an output folder, be it a single run or a sweep."""
