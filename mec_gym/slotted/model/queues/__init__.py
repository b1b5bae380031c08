"""Queues that outlast a slot: their simulator, and forecasts from it. Time is counted in slots."""
