"""What the solvers need for budgets, limits and backlogs."""
