"""One user's policy. mec-gym bench --suite network --agents examples/my_user.py:StayAtTheEdge"""


class StayAtTheEdge:
    """Takes the cheapest place, with credit for leaving its data and its program on a server."""

    per_user, caching = True, "popular"

    def reset(self, layout, rng):
        self.layout = layout

    def act(self, observation, action_mask):
        view = self.layout.read(observation, tec=True)
        cost = view.cost.copy()  # of each place, with nobody else about
        popularity = view.frequency @ view.needs  # of this task's program, at each server
        cost[1:] -= 0.1 + (1 - view.has_program) * (0.1 + 0.5 * popularity)
        return cost.argmin()
