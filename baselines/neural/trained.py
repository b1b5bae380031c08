"""A trained agent is a set of plain arrays in an .npz file, and NumPy runs it.

The file's version says which policy the arrays belong to: 1 for `shared_policy`, 2 for
`embedded_policy`, 3 for `user_policy`, 4 for `option_policy`, and 5 for `graph_policy`.
"""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from baselines.agent import NotApplicable
from baselines.neural import (
    embedded_policy,
    graph_policy,
    option_policy,
    shared_policy,
    user_policy,
)
from mec_gym import GraphLayout, InputError, NetworkLayout, ObservationLayout, SlottedLayout
from mec_gym.core.arrays import Bools, Ints, Singles
from mec_gym.core.checks import number, one_of, whole
from mec_gym.core.files import FilePath, about, check_format, read_bytes, write_file
from mec_gym.core.models import all_scenarios
from mec_gym.multiuser.caching import CACHING

FORMAT = "mec-gym-agent"
USER_VERSION, OPTION_VERSION = 3, 4
VERSION = GRAPH_VERSION = 5
FILE_NAME = "agent.npz"
MAX_FILE_BYTES = 20_000_000
SHIPPED = Path(__file__).with_name("ppo.npz")
SHIPPED_FOLDER = Path(__file__).with_name("agents")  # It has an agent for each scenario.
SHIPPED_NAMES = tuple(all_scenarios())
RULES = CACHING[1:]


@dataclass(frozen=True, eq=False, repr=False)
class TrainedAgent:
    """This trained policy always takes its best action. It runs on any number of programs.

    Attributes:
        weights: These are float32 arrays. With an `embedding`, the policy tells programs apart.
        lookahead: It reads this many later tasks, and the environment must show at least as many.
        masked: If true, it was trained with action masks, and obeys them.
        training: This JSON data says how it was trained.
    """

    weights: Mapping[str, Singles]
    lookahead: int
    masked: bool
    training: Mapping[str, Any]
    models: ClassVar[Sequence[str]] = ("single",)

    def __post_init__(self) -> None:
        whole("lookahead", self.lookahead, 0, shared_policy.MAX_LOOKAHEAD)
        for name, shape in self._shapes().items():
            array = self.weights.get(name)
            if array is None or array.shape != shape or array.dtype != np.float32:
                raise InputError(f"the array {name!r} must be float32 of shape {shape}")
            if not np.isfinite(array).all():
                raise InputError(f"the array {name!r} holds a value that is not finite")

    def reset(self, layout: Any, rng: np.random.Generator | None = None) -> None:
        """Begin an episode."""
        if not isinstance(layout, ObservationLayout | None):
            raise NotApplicable("it was trained for a single user")

    def act(self, observation: Singles, action_mask: Bools) -> int:
        """Return the best action for one observation."""
        if self._is_embedded:
            return int(self.act_batch(observation[None], action_mask[None])[0])
        summary, per_program = self._inputs(observation, action_mask)
        output = shared_policy.trunk(np, self.weights, summary)
        if self.masked and not np.count_nonzero(action_mask[2:]):
            return int(output[1] > output[0])
        return int(self._best(output, per_program, action_mask))

    def act_batch(self, observations: Singles, action_masks: Bools) -> Ints:
        """Return the best action for each row of a vector environment's observations."""
        if self._is_embedded:
            inputs = self._embedded_inputs(observations, action_masks)
            weights = embedded_policy.resize_embedding(self.weights, inputs.pools.shape[-1])
            allowed = action_masks if self.masked else np.ones_like(action_masks)
            return embedded_policy.scores(np, weights, inputs, allowed).argmax(axis=-1)
        summary, per_program = self._inputs(observations, action_masks)
        return self._best(shared_policy.trunk(np, self.weights, summary), per_program, action_masks)

    def save(self, path: FilePath) -> None:
        """Write the agent atomically."""
        buffer = io.BytesIO()
        arrays: dict[str, Any] = {"header": np.frombuffer(self._header, np.uint8), **self.weights}
        np.savez(buffer, **arrays)
        write_file(path, buffer.getvalue())

    def __repr__(self) -> str:
        count = sum(array.size for array in self.weights.values())
        return f"<{type(self).__name__} of {count:,} weights, lookahead {self.lookahead}>"

    @cached_property
    def _header(self) -> bytes:
        fields = {"lookahead": self.lookahead, "masked": self.masked, "training": self.training}
        return json.dumps({"format": FORMAT, **self._kind(), **fields}).encode()

    def _kind(self) -> dict[str, Any]:
        return {"version": 2 if self._is_embedded else 1}

    @property
    def _is_embedded(self) -> bool:
        return "embedding" in self.weights

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        if not self._is_embedded:
            return shared_policy.weight_shapes(self.lookahead)
        return embedded_policy.weight_shapes(self.lookahead, self._num_embeddings())

    def _num_embeddings(self) -> int:
        return max(np.size(self.weights.get("embedding", 0)) // embedded_policy.EMBEDDING_WIDTH, 1)

    def _layout(self, observation: Singles, action_mask: Bools) -> ObservationLayout:
        layout = ObservationLayout.of(observation, action_mask)
        self._require_lookahead(layout.lookahead)
        return layout

    def _embedded_inputs(self, observations: Singles, masks: Bools) -> Any:
        return embedded_policy.read(self._layout(observations, masks), self.lookahead, observations)

    def _require_lookahead(self, shown: int) -> None:
        if shown < self.lookahead:
            raise NotApplicable(f"this agent needs a lookahead of {self.lookahead}, not {shown}")

    def _inputs(self, observation: Singles, action_mask: Bools) -> tuple[Singles, Singles]:
        layout = self._layout(observation, action_mask)
        return shared_policy.summarise(np, self.lookahead, *layout.split(observation))

    def _best(self, output: Singles, per_program: Singles, action_mask: Bools) -> Any:
        scores = shared_policy.scores(np, self.weights, output, per_program)
        return (np.where(action_mask, scores, -np.inf) if self.masked else scores).argmax(axis=-1)


@dataclass(frozen=True, eq=False, repr=False)
class TrainedGraphAgent(TrainedAgent):
    """This policy plays task graphs, with any number of programs."""

    models: ClassVar[Sequence[str]] = ("graph",)

    def reset(self, layout: Any, rng: np.random.Generator | None = None) -> None:
        """Begin an episode."""
        if not isinstance(layout, GraphLayout):
            raise NotApplicable("it was trained on task graphs")

    def _embedded_inputs(self, observations: Singles, masks: Bools) -> Any:
        layout = GraphLayout.of(observations, masks)
        self._require_lookahead(layout.lookahead)
        return graph_policy.read(layout, self.lookahead, observations)

    def _kind(self) -> dict[str, Any]:
        return {"version": GRAPH_VERSION}

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        return graph_policy.weight_shapes(self.lookahead, self._num_embeddings())


@dataclass(frozen=True, eq=False, repr=False)
class TrainedUserAgent(TrainedAgent):
    """Each user of a network plays this policy, for any numbers of users, servers and programs.

    Attributes:
        caching: The servers followed this rule in training, and follow it when the agent plays.
    """

    caching: str
    per_user: ClassVar[bool] = True
    models: ClassVar[Sequence[str]] = ("network",)

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("caching", self.caching, RULES)

    def reset(self, layout: Any, rng: np.random.Generator | None = None) -> None:
        """Take the layout of one user's observation, which its length alone does not give."""
        if not isinstance(layout, NetworkLayout):
            raise NotApplicable("it was trained on a network")
        self._require_lookahead(layout.lookahead)
        weights = embedded_policy.resize_embedding(self.weights, layout.num_programs)
        vars(self)["_playing"] = layout.of_user, weights

    def act_batch(self, observations: Singles, action_masks: Bools) -> Ints:
        """Return the best action for each row, which is one user's observation."""
        if "_playing" not in vars(self):
            raise InputError("call reset(layout) first, with the environment's layout")
        layout, weights = vars(self)["_playing"]
        if observations.shape[-1] != layout.size:
            raise InputError(
                f"one user's observation has {layout.size} numbers, not {observations.shape[-1]}"
            )
        return self._scores(layout, weights, observations, action_masks).argmax(axis=-1)

    def _scores(self, layout: Any, weights: Any, observations: Singles, masks: Bools) -> Singles:
        return user_policy.scores(
            np, weights, user_policy.read(layout, self.lookahead, observations), masks
        )

    def _kind(self) -> dict[str, Any]:
        return {"version": USER_VERSION, "caching": self.caching}

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        return user_policy.weight_shapes(self.lookahead, self._num_embeddings())


@dataclass(frozen=True, eq=False, repr=False)
class TrainedOptionAgent(TrainedUserAgent):
    """Each user of a slotted model plays this policy, for any numbers of users and programs.

    Attributes:
        options: The names of the options that it knows. It treats any other as an average one.
        scales: By the name of each feature that it reads, its mean and standard deviation.
    """

    options: Sequence[str]
    scales: option_policy.Scales
    models: ClassVar[Sequence[str]] = ("slotted",)

    def __post_init__(self) -> None:
        super().__post_init__()
        is_named = isinstance(self.options, list) and all(isinstance(o, str) for o in self.options)
        if not is_named or len(self.options) != self._num_embeddings():
            raise InputError("options must have a name for each row of the array 'embedding'")
        if not isinstance(self.scales, dict) or len(self.scales) > option_policy.MAX_FEATURES:
            raise InputError(f"scales must name at most {option_policy.MAX_FEATURES} features")
        for name, scale in self.scales.items():
            mean, spread = scale if isinstance(scale, list) and len(scale) == 2 else (None, None)
            number(f"the mean of {name!r}", mean, -np.inf)
            number(f"the standard deviation of {name!r}", spread, above=True)

    def reset(self, layout: Any, rng: np.random.Generator | None = None) -> None:
        """Take the layout of one user's observation."""
        if not isinstance(layout, SlottedLayout):
            raise NotApplicable("it was trained on a slotted model")
        if self.scales.keys() - layout.features or len({*self.options} & {*layout.options}) < min(
            len(self.options), 2
        ):
            raise NotApplicable(
                f"it was trained on a cost model with the options {self.options} "
                f"and the features {[*self.scales]}"
            )
        known = self.weights["embedding"]
        rows = [
            known[self.options.index(o)] if o in self.options else known.mean(axis=0)
            for o in layout.options
        ]
        vars(self)["_playing"] = layout.of_user, {**self.weights, "embedding": np.array(rows)}

    def _scores(self, layout: Any, weights: Any, observations: Singles, masks: Bools) -> Singles:
        return option_policy.scores(
            np, weights, option_policy.read(layout, self.scales, observations), masks
        )

    def _kind(self) -> dict[str, Any]:
        return super()._kind() | {
            "version": OPTION_VERSION,
            "options": self.options,
            "scales": self.scales,
        }

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        return option_policy.weight_shapes(self.lookahead, self._num_embeddings())


def load_agent(path: FilePath = SHIPPED) -> TrainedAgent:
    """Read an agent's file, or a training run's folder. The default is the packaged `ppo`.

    A scenario's name, such as `"zipf"`, gives the packaged agent that was trained on it, unless
    a file or folder has that name. Nothing in a file is unpickled or executed.
    """
    if isinstance(path, str) and path in SHIPPED_NAMES and not Path(path).exists():
        return shipped_agent(path)
    file = Path(path) / FILE_NAME if Path(path).is_dir() else Path(path)
    with about(file):
        data = read_bytes(file, MAX_FILE_BYTES)
        try:
            arrays = _arrays(data)
            header = json.loads(arrays.pop("header").tobytes())
        except InputError:
            raise
        except (*_DAMAGE, KeyError, ValueError, MemoryError):
            raise InputError("not an agent saved by mec-gym train, or damaged") from None
        check_format(header, FORMAT, VERSION)
        if not isinstance(training := header.get("training"), dict):
            raise InputError("the header lacks its training record")
        shared = arrays, header.get("lookahead"), bool(header.get("masked")), training
        if header["version"] == OPTION_VERSION:
            return TrainedOptionAgent(*shared, *map(header.get, ("caching", "options", "scales")))
        if header["version"] == USER_VERSION:
            return TrainedUserAgent(*shared, header.get("caching"))
        return (TrainedGraphAgent if header["version"] == GRAPH_VERSION else TrainedAgent)(*shared)


def shipped_agent(scenario: str) -> TrainedAgent:
    """Return the packaged agent of a suite's scenario, whatever the working folder holds."""
    return load_agent(SHIPPED_FOLDER / f"{one_of('scenario', scenario, SHIPPED_NAMES)}.npz")


_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, SyntaxError)


def _arrays(data: bytes) -> dict[str, Any]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "policy.pth" in archive.namelist():
            raise InputError(
                "this is a Stable-Baselines3 archive, which holds pickles and is not opened here; "
                "if you trust it, open it with baselines.rl.load_model"
            )
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise InputError(f"it unpacks to more than the limit of {MAX_FILE_BYTES:,} bytes")
    with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
        return {name: np.asarray(array) for name, array in arrays.items()}
