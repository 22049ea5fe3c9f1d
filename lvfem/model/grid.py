"""The grid that a run chose for itself."""

from pydantic import BaseModel, ConfigDict


class ChosenGrid(BaseModel):
    """The keys that "auto" stands for, as run.json stores them."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    cell_size: float
    degree: int
    tolerance: float | None
    """None if the case gives its own, or the scheme has none."""
    accuracy: float
    """That which it was chosen for."""
    is_final: bool = False
    """Whether the search has ended, so that a resumed run keeps the grid whatever its error."""
    earlier: tuple[tuple[float, float], ...] = ()
    """The cell size and the error of each grid that the search tried before it."""
