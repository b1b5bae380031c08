"""What the solvers of all models share."""
