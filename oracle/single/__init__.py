"""The exact method and the bounds for a single user."""
