"""Schemes for a single user. The public ones are in `baselines.__all__`.

Released pickles fix the names of the agents' attributes. In those, "worth" means benefit.
"""

OBSERVED_LIMIT = 1 + 1e-6  # Observed sizes fit up to this sum, which allows for float32 rounding.
