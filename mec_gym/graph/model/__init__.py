"""Task graphs, their schedules, their costs and their file."""
