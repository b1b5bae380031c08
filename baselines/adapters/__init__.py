"""These adapters turn a Stable-Baselines3 model, or one user's policy, into an agent."""
