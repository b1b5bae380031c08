"""Rank this agent with: mec-gym bench --agents examples/my_agent.py:KeepFrequent --quick"""


class KeepFrequent:
    def reset(self, layout, rng):
        self.layout = layout

    def act(self, observation, action_mask):
        view = self.layout.read(observation)
        local, _, upload, _, _ = view.costs
        if not action_mask[2:].any():  # the program is cached, or there is room for it
            return int(view.at_edge or upload < local)
        rarest = min(action_mask[2:].nonzero()[0], key=lambda j: view.frequency[j])
        is_rising = view.frequency[view.program] > 3 * view.frequency[rarest] + 0.1
        return 2 + rarest if is_rising else 0
