"""The decorator for the named steps of a compiled loop."""

from numba.extending import register_jitable

from mec_gym.base.arrays import Function


def inlined(function: Function) -> Function:
    """Compile into each compiled caller. The step may neither allocate arrays nor return them.

    In return it counts no references, which would cost more than a short step's own work.
    """
    step = register_jitable(_nrt=False, forceinline=True, error_model="numpy")
    return step(function)
