"""Rank this agent with: mec-gym bench --agents examples/my_agent.py:KeepFrequent --quick"""

import numpy as np


class KeepFrequent:
    def reset(self, layout, rng):
        self.layout = layout

    def act(self, observation, action_mask):
        view = self.layout.read(observation)
        if not action_mask[2:].any():  # the program is cached, or there is room for it
            return 1
        rarest = np.where(action_mask[2:], view.frequency, np.inf).argmin()
        return 2 + rarest if view.frequency[view.program] > 2 * view.frequency[rarest] else 0
