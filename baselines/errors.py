"""What an agent can say instead of acting."""

from mec_gym import InputError


class NotApplicable(InputError):
    """An agent raises this where it does not fit the scenario. Tables then say so, and why."""
