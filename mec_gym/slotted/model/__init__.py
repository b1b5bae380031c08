"""A cost model, its tables, and the instance, plan and evaluator of the slotted model."""
