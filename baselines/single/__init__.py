"""Schemes for a single user. The public ones are in `baselines.__all__`."""
