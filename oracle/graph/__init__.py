"""Offline solvers for task graphs."""
