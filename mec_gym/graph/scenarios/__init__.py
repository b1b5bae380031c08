"""How episodes of task graphs are drawn."""
