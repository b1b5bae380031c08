"""What a table means: instances from users' own workloads, programs and channels."""
