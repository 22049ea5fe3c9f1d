"""Uniform equilibria, against closed forms and against the equations without space."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from lvfem.model.equilibria import find_equilibria
from lvfem.model.equilibria.lotka_volterra import UniformLotkaVolterra
from lvfem.model.reaction.lotka_volterra import LotkaVolterraRates


def equilibria(growth, matrix, diffusion=None):
    count = len(growth)
    rates = LotkaVolterraRates(
        growth, scale=[1.0] * count, uniform=np.array(matrix, float), varying={}
    )
    diffusion = np.ones(count) if diffusion is None else np.array(diffusion, float)
    return find_equilibria(
        UniformLotkaVolterra(tuple("abc"[:count]), diffusion, rates, np.zeros((count, 1)))
    )


def test_equal_species_make_a_family():
    *_, both = equilibria(np.ones(2), np.ones((2, 2)))
    assert not both.is_isolated
    assert both.densities == pytest.approx([0.5, 0.5])
    assert both.stability == "degenerate"


@pytest.mark.parametrize(("factor", "forms_patterns"), [(0.95, False), (1.05, True)])
def test_patterns_form_above_turings_ratio_of_diffusions(factor, forms_patterns):
    # At (1, 1) the Jacobian is [[1, −2], [2, −3]], so the threshold solves d − 3 = 2√d.
    *_, both = equilibria([1, 1], [[-1, 2], [-2, 3]], diffusion=[1, 9 * factor])
    assert both.densities == pytest.approx([1, 1])
    assert both.stability == "stable"
    assert both.forms_patterns == forms_patterns


@pytest.mark.parametrize("seed", range(10))
def test_stable_equilibria_are_those_that_the_ode_returns_to_in_any_units(seed):
    random = np.random.default_rng(seed)
    growth = random.uniform(0.5, 1, 3)
    matrix = random.uniform(0, 1.6, (3, 3)) + 0.5 * np.eye(3)
    found = equilibria(growth, matrix)
    for state in found:
        path = solve_ivp(
            lambda _, u: u * (growth - matrix @ u),
            (0, 3000),
            state.densities + 1e-4,
            "LSODA",
            rtol=1e-9,
            atol=1e-30,
        )
        assert (np.abs(path.y.T - state.densities).max() < 0.01) == (state.stability == "stable")
    units = np.array([1e9, 1, 1e-7])
    scaled = equilibria(growth * 1e-8, matrix * 1e-8 / units)
    assert [state.stability for state in scaled] == [state.stability for state in found]
    assert scaled[-1].densities / units == pytest.approx(found[-1].densities)
