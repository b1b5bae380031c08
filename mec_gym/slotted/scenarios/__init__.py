"""The parameters of the slotted model, its suite, and making an instance from tasks."""
