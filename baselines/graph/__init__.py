"""Online policies for task graphs."""
