"""Pictures of a network's episode."""
