"""`MecGraph-v0`. It is `MecCache-v0` with a schedule beside it."""
