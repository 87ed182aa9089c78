"""Values that are maximised or negative, and occasions that count on their own scale."""

from dataclasses import replace

import numpy as np
import pytest

from probe_env import Instance
from probe_env.units import Units, row_weights


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("size", [1e-6, 1, 1e9])
def test_values_come_back_as_they_were_written(maximize, size):
    drawn = np.random.default_rng(0).normal(size=2000) * size
    values = np.array([float(f"{value:.6g}") for value in drawn])
    units = Units.for_values(values, maximize)
    assert units.loss(values).min() == 0
    assert units.value(units.loss(values)).tolist() == values.tolist()


def test_a_row_weighs_the_inverse_of_its_scale():
    rows = np.array([[1, 2, 900], [-4, np.nan, 4], [0, 0, 3], [0, 0, 0], [np.nan] * 3])
    assert row_weights(rows).tolist() == [1 / 2, 1 / 4, 1, 1 / 4, 1 / 4]


def test_a_fit_weighs_its_own_rows():
    rows = np.array([[1.0, 3], [30, 10], [500, 700]])
    fitted = replace(Instance.from_samples(rows, budget=1), relative=True).fitted_to(rows[:2])
    assert fitted.weights == pytest.approx([20 / 11, 2 / 11])
    assert fitted.elements[0].probs == pytest.approx([10 / 11, 1 / 11])


def test_an_anchored_fit_forgets_the_best_value_of_other_rows():
    def fit(best):
        units = Units(True, best)
        losses = units.loss(np.array([[0.5, 0.7], [0.6, 0.2], [best, 0.4]]))
        whole = replace(Instance.from_samples(losses, budget=1), units=units)
        return whole.fitted_to(losses[:2]).anchored()

    one, other = fit(0.8), fit(0.99)
    assert one.units == other.units == Units(True, 0.7)
    assert one.occasions.tolist() == other.occasions.tolist()
    assert one.max_value == other.max_value == pytest.approx(0.5)
