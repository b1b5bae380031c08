"""Schemes for a single user. The public ones are in `baselines.__all__`."""

OBSERVED_LIMIT = 1 + 1e-6  # Observed sizes fit up to this sum, which allows for float32 rounding.
