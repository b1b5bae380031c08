"""Running an experiment: who plays what, the workers, and the store of results."""
