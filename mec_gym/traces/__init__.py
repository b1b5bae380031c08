"""What a table means: instances from users' own workloads, programs and channels."""

from mec_gym import moved as _moved

__getattr__ = _moved.submodules_of(__name__)
