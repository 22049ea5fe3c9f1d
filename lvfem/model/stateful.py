"""The one protocol by which the parts of a run save, restore and restart what they remember."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from lvfem.fem.state import State

type History = dict[str, NDArray[Any]]
"""What a part of a run remembers between steps, as arrays by name.

An array's last axis may run over this rank's nodes, as that of the densities does. Any other array
must be the same on every rank.
"""


@runtime_checkable
class Stateful(Protocol):
    """A part of a run that remembers something: a scheme, an observer or a stopping rule."""

    @property
    def history(self) -> History:
        """What a checkpoint saves of it."""

    def restore(self, state: "State", history: History) -> None:
        """Goes on from a checkpoint, which held this state and this history. Collective."""

    def restart(self, state: "State") -> None:
        """Goes on after the densities were changed from outside, as by a cull. Collective."""


def with_prefix(prefix: str, history: Mapping[str, Any]) -> History:
    """One part's history under the names that it has among those of all the parts."""
    return {prefix + name: np.asarray(value) for name, value in history.items()}


def under_prefix(prefix: str, history: History) -> History:
    """One part's history, taken out of that of all the parts."""
    return {
        name.removeprefix(prefix): value
        for name, value in history.items()
        if name.startswith(prefix)
    }
