"""The measured phase transition."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib.figure import Figure

import csimage as cs
from csimage.theory import PhaseDiagram, donoho_tanner, phase_transition

SMALL = {"n": 40, "method": "omp", "deltas": 3, "rhos": 6, "trials": 4}


def test_basis_pursuit_follows_the_curve():
    rhos = np.arange(0.15, 0.6, 0.05)
    diagram = phase_transition(100, deltas=[0.25, 0.5], rhos=rhos, trials=12, max_iter=2000)
    assert diagram.threshold() == pytest.approx(donoho_tanner([0.25, 0.5]), abs=0.06)


@pytest.mark.parametrize("method", ["iht", "htp", "cosamp", "omp"])
def test_greedy_methods_are_told_the_sparsity(method):
    diagram = phase_transition(
        128, method, model=cs.RandomConvolution, deltas=[0.5], rhos=[0.05, 0.9], trials=3
    )
    assert diagram.success.tolist() == [[1], [0]]


def test_own_model_and_solver():
    seen = []

    def least_norm(y, A, s, *, tag):
        seen.append((len(y), s, tag, y.dtype))
        return np.linalg.pinv(A.to_dense()) @ y

    def model(n, m, seed):
        return np.random.default_rng(seed).standard_normal((m, n))

    grid = {"deltas": [0.5, 1], "rhos": [0.2], "trials": 1}
    diagram = phase_transition(20, least_norm, model=model, complex_signals=True, tag=7, **grid)
    assert (diagram.method, diagram.success.tolist()) == ("least_norm", [[0, 1]])
    assert seen == [(10, 2, 7, complex), (20, 4, 7, complex)]


def test_the_seed_decides_and_the_executor_does_not():
    alone = phase_transition(**SMALL).success
    assert not np.array_equal(phase_transition(**SMALL, seed=1).success, alone)
    spawn = multiprocessing.get_context("spawn")
    for executor in ThreadPoolExecutor(2), ProcessPoolExecutor(1, spawn):
        with executor:
            assert np.array_equal(phase_transition(**SMALL, executor=executor).success, alone)


def test_threshold_interpolates_a_falling_fit():
    success = np.array([[1, 0.75, 0.25, 0], [1, 0.4, 0.8, 0], [1, 1, 1, 1]]).T
    diagram = PhaseDiagram(np.array([0.2, 0.5, 0.8]), np.arange(1, 5) / 10, success, 9, 20, "bp")
    assert diagram.threshold() == pytest.approx([0.25, 0.3 + 0.1 / 6, np.nan], nan_ok=True)


@pytest.mark.parametrize("deltas", [3, [0.5]])
def test_plot_shows_the_rates_under_both_curves(deltas):
    diagram = phase_transition(**SMALL | {"deltas": deltas})
    panel = cs.plot.phase_diagram(diagram, figure=Figure()).axes[0]
    curve, measured = panel.lines
    assert np.array_equal(panel.collections[0].get_array(), diagram.success)
    assert np.interp(0.5, *curve.get_data()) == pytest.approx(0.3857, abs=1e-3)
    assert np.array_equal(measured.get_ydata(), diagram.threshold(), equal_nan=True)
    with pytest.raises(TypeError, match="phase_transition returned"):
        cs.plot.phase_diagram(diagram.success)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"deltas": [0.5, 0.2]}, ValueError, "rising"),
        ({"rhos": [10, 20]}, ValueError, "rising"),
        ({"deltas": 0.5}, TypeError, "list"),
        ({"method": "opm"}, ValueError, "omp"),
        ({"model": np.eye(3)}, TypeError, "cs.Gaussian"),
        ({"model": lambda n, m, seed: np.ones((n, m))}, ValueError, "must be 7 × 40"),
    ],
)
def test_bad_input(options, error, words):
    with pytest.raises(error, match=words):
        phase_transition(**SMALL | options)
