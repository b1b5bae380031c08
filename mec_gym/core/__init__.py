"""What every other package builds on: errors, checks, safe files, text, arrays, random streams."""
