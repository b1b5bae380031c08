"""A network, what a round costs, plans, the evaluator, and their files."""
