"""The plot and the table that a study of the schemes leaves in its folder."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from lvfem.render.figures import as_png
from lvfem.runtime.parallel import Comm, on_root
from lvfem.store import files
from lvfem.store.folder import Destination


class StudyFiles:
    """NAME.png and NAME.csv, whose place is settled before the work starts. Collective."""

    def __init__(self, name: str, out: Path | None, overwrite: bool, comm: Comm) -> None:
        plot = f"{name}.png"
        table = f"{name}.csv"
        destination = Destination.choose(out, name, overwrite)
        folder = on_root(comm, lambda: destination.reserve([plot, table]))
        self._plot = folder / plot
        self._table = folder / table
        self._comm = comm

    def save(self, figure: Figure, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
        """Writes both, and gives a sentence on where they are."""

        def write() -> None:
            files.replace_file(self._plot, as_png(figure))
            files.replace_file(self._table, files.csv_lines([header, *rows]))

        on_root(self._comm, write)
        return f"The plot is {self._plot}, and the numbers are in {self._table.name} beside it."
