"""The distributions of programs, costs and fading, over which expectations are taken."""
