"""A coefficient with changing maps for the nodes, whose means are laid out anew in each epoch."""

from collections.abc import Sequence

import numpy as np

from lvfem.arrays import Floats
from lvfem.fem.means.cells import Cells
from lvfem.fem.means.nodal import CutGround, NodalMeans
from lvfem.model.product import Term

_EPOCHS_KEPT = 2
"""A step that ends on a date, and is then tried again, goes to and fro between two."""


class SeriesMeans:
    """What `NodalMeans` is for a term with plain maps. Everything is collective."""

    has_detail = True

    def __init__(
        self,
        term: Term,
        cells: Cells,
        times: Sequence[float],
        ground: CutGround | None,
        glides: bool,
    ) -> None:
        self._term = term
        self._cells = cells
        self._times = times
        self._ground = ground
        self._glides = glides
        self._by_epoch: dict[tuple[int, ...], NodalMeans] = {}
        self.is_unresolved = np.zeros(len(cells.all), dtype=bool)
        self.is_rough = self.is_unresolved.copy()
        self.travels = False

    def at(self, time: float, at_nodes: Floats) -> Floats:
        """The values for the nodes, given the term's own there."""
        epoch = self._term.epoch(time)
        means = self._by_epoch.pop(epoch, None)
        if means is None:
            means = NodalMeans(
                self._term.during(time), self._cells, self._times, self._ground, self._glides
            )
        latest = [*self._by_epoch.items(), (epoch, means)][-_EPOCHS_KEPT:]
        self._by_epoch = dict(latest)
        values = means.at(time, at_nodes)
        self.in_rough = means.in_rough
        self.is_unresolved |= means.is_unresolved
        self.is_rough |= means.is_rough
        self.travels |= means.travels
        return values
