"""One user's policy. mec-gym bench --suite network --agents examples/my_user.py:FillTheCache"""


class FillTheCache:
    """Takes the cheapest place, with credit for a miss that fills free room in a cache."""

    per_user, caching = True, "lru"

    def reset(self, layout, rng):
        self.layout = layout

    def act(self, observation, action_mask):
        view = self.layout.read(observation, tec=True)
        cost = view.cost.copy()  # of the phone and of each server, with nobody else about
        cost[1:] -= 0.02 + 0.25 * (view.has_program == 0) * (view.free_space > 0.01)
        return cost.argmin()
