"""`MecCache-v0`: its step, observation, vector form, shaping and replay."""
