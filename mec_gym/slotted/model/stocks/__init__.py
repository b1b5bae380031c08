"""Stocks: budgets, limits and backlogs, from which options spend."""
