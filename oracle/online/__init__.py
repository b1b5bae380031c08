"""The optimum and the lower bounds for online policies, which do not see the future.

The *value* of a state is its expected cost to go. A state is a cache and a *side*, which is 0 if
the data is on the phone and 1 if it is on the server. docs/theory.md has the formulas and proofs.
"""
