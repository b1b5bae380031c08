"""What makes an import a network: users, rounds, sites and positions."""
