"""`MecSlotted-v0`: its step, observation, vector form and shaping."""
