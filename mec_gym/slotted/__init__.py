"""The slotted model: independent tasks, whose costs come from the user's own function."""
