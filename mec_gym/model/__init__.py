"""The problem itself: system, physics, costs, instance, plan and evaluator, and their files."""
