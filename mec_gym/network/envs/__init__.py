"""`MecNetwork-v0`: step, observation, vector and PettingZoo forms, shaping, replay."""
