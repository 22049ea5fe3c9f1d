"""The numerical method that a case asks for."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Method:
    scheme: str | Callable[..., Any]
    step: float | None
    """The longest step."""
    end: float
    degree: int
    lumped: bool
    tolerance: float
    solver_tolerance: float
    assembly: str

    @property
    def scheme_name(self) -> str:
        return (
            self.scheme
            if isinstance(self.scheme, str)
            else getattr(self.scheme, "__name__", "custom")
        )
