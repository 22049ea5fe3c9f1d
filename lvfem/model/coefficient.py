"""A rate or a density as a function of place and time, which checks every value that it gives."""

from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np

from lvfem.arrays import AXES, Points, describe_point
from lvfem.errors import InputError
from lvfem.model.formulas.parser import Expression
from lvfem.model.formulas.scope import Scope, Value
from lvfem.model.formulas.vocabulary import CONSTANTS


class Sign(Enum):
    ANY = ""
    NOT_NEGATIVE = "0 or more"
    POSITIVE = "above 0"


@dataclass(frozen=True)
class Coefficient:
    key: str
    expression: Expression
    parameters: tuple[tuple[str, Expression], ...] = ()
    """Those that it needs, each after the ones that it needs in turn."""
    length: float = 1.0
    sign: Sign = Sign.ANY
    rounding: float = 0.0
    """Values no further below zero than this are zero but for rounding, like sin(2*pi)."""
    remedy: str = ""
    regions: tuple[str, ...] = ()
    """If it reads any, all the habitat's. The points then have a row for each, after the coordinates."""
    dimension: int = 3

    @classmethod
    def constant(cls, key: str, value: float) -> "Coefficient":
        return cls(key, Expression(lambda place: value))

    @property
    def varies_in_space(self) -> bool:
        return any(self._reads(name) for name in (*AXES, *self.regions))

    @property
    def varies_in_time(self) -> bool:
        return self._reads("t")

    def __call__(self, points: Points, time: float) -> Value:
        """One value per point, or a single number if it is the same everywhere."""
        values = self.unchecked(points, time)
        self._refuse(
            ~np.isfinite(values),
            values,
            points,
            time,
            "It must be finite everywhere in the habitat.",
        )
        if self.sign is not Sign.ANY:
            wrong = values <= 0 if self.sign is Sign.POSITIVE else values < -self.rounding
            self._refuse(
                wrong, values, points, time, f"It must be {self.sign.value}. {self.remedy}".strip()
            )
            values = np.maximum(values, 0.0)
        return values if self.varies_in_space else float(values)

    def unchecked(self, points: Points, time: float) -> Value:
        if self.varies_in_space and not points.size:
            return np.zeros(0)
        rows = dict(zip((*AXES[: self.dimension], *self.regions), points, strict=False))
        place = Scope(points[: self.dimension], self.length, {**CONSTANTS, **rows, "t": time})
        try:
            with np.errstate(all="ignore"):
                for name, expression in self.parameters:
                    place.values[name] = expression.evaluate(place)
                values = np.asarray(self.expression.evaluate(place), dtype=np.float64)
        except InputError as error:
            raise InputError(f"{self.key}: {error}") from None
        except Exception as error:
            kind = "" if type(error) in (ValueError, TypeError) else f"{type(error).__name__}: "
            raise InputError(f"{self.key}: cannot be evaluated: {kind}{error}") from error
        return np.broadcast_to(values, points.shape[1:]) if self.varies_in_space else values

    def _reads(self, name: str) -> bool:
        return name in self.expression.names or any(
            name in used.names for _, used in self.parameters
        )

    def _refuse(self, wrong: Any, values: Value, points: Points, time: float, advice: str) -> None:
        if not np.any(wrong):
            return
        first = int(np.argmax(wrong))
        where = [describe_point(points[: self.dimension, first])] if self.varies_in_space else []
        where += [f"t = {time:g}"] if self.varies_in_time else []
        value = np.ravel(values)[first]
        found = "is not a number" if np.isnan(value) else f"is {value:g}"
        raise InputError(
            f"{self.key}: {found}{' at ' if where else ''}{', '.join(where)}. {advice}"
        )
