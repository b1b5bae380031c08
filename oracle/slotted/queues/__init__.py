"""The optimum of a slotted instance with queues, or a plan and a bound."""
