"""The schemes for the slotted model. They work on any cost model."""
