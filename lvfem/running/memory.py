"""Schemes and observers, the users' too, as parts of a run that save, restore and restart."""

from collections import Counter
from collections.abc import Iterable

from lvfem.fem.operators import Operators
from lvfem.fem.state import State
from lvfem.model.stateful import History, Stateful
from lvfem.observers.base import Observer
from lvfem.schemes import make_scheme


class StatefulScheme:
    """Holds a scheme, and supplies whatever it lacks of `Stateful`. Collective."""

    def __init__(self, operators: Operators) -> None:
        self._operators = operators
        self.scheme = make_scheme(operators)

    @property
    def history(self) -> History:
        return getattr(self.scheme, "history", {})

    def restore(self, state: State, history: History) -> None:
        if hasattr(self.scheme, "restore"):
            self.scheme.restore(state, history)
        else:
            self.history.update(history)

    def restart(self, state: State) -> None:
        if hasattr(self.scheme, "restart"):
            self.scheme.restart(state)
        else:
            self.scheme = make_scheme(self._operators)


def stateful_observers(observers: Iterable[Observer]) -> dict[str, Stateful]:
    """The observers that save a history, by their prefixes. Those of one class are numbered."""
    counts: Counter[str] = Counter()
    found: dict[str, Stateful] = {}
    for observer in observers:
        prefix = observer.checkpoint_prefix()
        if isinstance(observer, Stateful):
            counts[prefix] += 1
            if counts[prefix] > 1:
                prefix = f"{counts[prefix]}.{prefix}"
            found[prefix] = observer
    return found
