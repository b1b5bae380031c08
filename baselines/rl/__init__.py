"""Parts for Stable-Baselines3. This package needs the `rl` extra, and alone imports torch.

The names in `__all__` are the public interface; the modules behind them are not.
"""

try:
    from baselines.rl.archives import export_agent, load_model
    from baselines.rl.policies import SharedDQNPolicy, SharedMaskablePolicy, SharedPolicy
    from baselines.rl.vec_env import make_vec_env
except ModuleNotFoundError as missing:
    raise ModuleNotFoundError(
        f"training needs the rl extra ({missing.name} is not installed); "
        'in a clone of mec-gym, run: pip install ".[rl]"',
        name=missing.name,
    ) from None

__all__ = [
    "SharedDQNPolicy",
    "SharedMaskablePolicy",
    "SharedPolicy",
    "export_agent",
    "load_model",
    "make_vec_env",
]
