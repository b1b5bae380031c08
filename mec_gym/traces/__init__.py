"""Instances from users' own workloads and channels."""
