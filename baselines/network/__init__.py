"""The schemes for networks."""
