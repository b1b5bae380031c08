"""Play one episode with a simple rule, and see how far it is from the optimum."""

import gymnasium

import mec_gym
import oracle

env = gymnasium.make("MecCache-v0", num_tasks=200, cache_capacity=4)
observation, info = env.reset(seed=0)
done = False
while not done:
    view = env.unwrapped.layout.read(observation)
    has_room = view.cached.sum() < 4
    action = int(view.cached[view.program] or has_room)
    observation, reward, done, _, info = env.step(action)

instance = env.unwrapped.instance
mine, best = mec_gym.evaluate(instance, env.unwrapped.plan), oracle.solve(instance)
print(f"TEC {mine.tec:.2f}, optimum {best.tec:.2f}, gap {mine.tec / best.tec - 1:.1%}")
print("Seconds by cause:", {cause: round(s, 1) for cause, s in mine.delay_by_cause_s.items()})
