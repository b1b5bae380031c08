"""Real task graphs. Each file becomes a networkx `DiGraph`, and each of those a job."""
