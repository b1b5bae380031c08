"""The solvers of the slotted model."""
