"""The parts that `Planner`, `Informed` and `Learning` share to plan the tasks in sight."""
