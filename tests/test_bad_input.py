"""Each refusal is a ValueError that names the cause."""

import numpy as np
import pytest

import explorer as ex

CHAINS = ex.Chains()
CELL = CHAINS.supercell(13, 8)
W, T = ex.weights(CELL, 32), ex.transitions(CELL)
SQUARE, NEAREST = [ex.Layer(np.eye(2))], [ex.Hopping(0, 0, -1, 1)]
GOLDEN = CHAINS.stack((1 + 5**0.5) / 2)

REFUSALS = [
    (lambda: ex.Chains(W=np.nan), "W = nan"),
    (lambda: ex.Chains(W="1"), "W = '1'"),
    (lambda: ex.Chains(sigma=0), "sigma = 0.*> 0"),
    (lambda: ex.Chains(sigma=1e12).supercell(2, 1), "GB.*cut-off"),
    (lambda: CHAINS.supercell(2.5, 1), "p = 2.5.*integer"),
    (lambda: CHAINS.supercell(3, 0), "q = 0"),
    (lambda: CHAINS.supercell(10**10, 10**10 + 1), "GB.*smaller cell"),
    (lambda: CHAINS.stack(-1), "alpha = -1"),
    (lambda: CELL.hamiltonian(k=np.nan), "k = nan"),
    (lambda: CELL.velocity("y"), "axis = 'y'"),
    (lambda: ex.weights(CHAINS), "cell = .*supercell"),
    (lambda: ex.weights(CELL, moments=0), "moments = 0"),
    (lambda: ex.weights(CELL, moments=10**6), "GB.*Lower moments"),
    (lambda: ex.weights(CELL, sites=10**14), "GB.*sites"),
    (lambda: ex.weights(CELL, bounds=(-1, 1)), r"bounds = \(-1.0, 1.0\).*spectrum"),
    (lambda: ex.weights(CELL, bounds=(3, -3)), "bounds.*low < high"),
    (lambda: ex.weights(CELL, component="xy"), '"xx" in one dimension'),
    (lambda: ex.weights(CELL, 8, component=None).conductivity(0), "component=None"),
    (lambda: ex.weights(CHAINS.supercell(200_000, 100_001)), "GB.*stochastic_weights"),
    (lambda: ex.transitions(CELL, sites=10**12), "GB.*Lower sites"),
    (lambda: W.dos([0, np.nan]), "E = nan"),
    (lambda: W.conductivity(np.nan), "mu = nan"),
    (lambda: W.conductivity(0, beta=-1), "beta = -1"),
    (lambda: W.conductivity(0, tau=0), "tau = 0.*> 0"),
    (lambda: T.conductivity(0, tau=np.inf), "tau = inf"),
    (lambda: T.conductivity(0, omega=1j), "omega = 1j"),
    (lambda: T.conductivity([0, 1], omega=[0, 1]), "only one of the two"),
    (lambda: ex.butterfly(ex.Chains), "model = "),
    (lambda: ex.butterfly(ex.Graphene()), "no axis"),
    (lambda: ex.butterfly(CHAINS, rows=0), "rows = 0"),
    (lambda: ex.butterfly(CHAINS, rows=10**9), "GB.*Lower rows"),
    (lambda: ex.butterfly(CHAINS, rows=2, span=(1, 1.000001)), "GB.*widen span"),
    (lambda: ex.butterfly(CHAINS, span=(0, 2)), "span = "),
    (lambda: ex.butterfly(CHAINS, scan="odd"), "scan = 'odd'"),
    (lambda: ex.butterfly(ex.Hofstadter(), scan="paper"), "scan = 'paper'"),
    (lambda: ex.butterfly(CHAINS, cache=3), "cache = 3"),
    (lambda: ex.butterfly(CHAINS, executor="dask"), "executor = 'dask'"),
    (lambda: ex.Layer([[1, 0], [2, 0]]), "non-singular"),
    (lambda: ex.Layer(2.46e-10), "nm or Å"),
    (lambda: ex.Stack([ex.Layer(1, [0, 0.5], onsite=lambda jump: 1 + 0 * jump.x)]), r"np.eye\(2\)"),
    (lambda: ex.Stack([ex.Layer(1, [0, 0.3334])], [ex.Hopping(0, 0, 1, 1 / 3)]), "cutoff.*at least 0.3334"),
    (lambda: ex.Substrate(3, np.cos), "a period of the potential"),
    (lambda: ex.Substrate(np.eye(2), lambda x: x), "of x and y"),
    (lambda: ex.Defects(0.5, 1), "motifs = 0.5"),
    (lambda: type("Bare", (ex.Model,), {"W": ex.parameter(1, 0, 2)})(), "@dataclass"),
    (lambda: ex.Layer(0), "non-singular"),
    (lambda: ex.Layer(1, twist=3), "twist = 3"),
    (lambda: ex.Layer(1, [0, 0.5], onsite=[[0, 1], [2, 0]]), "Hermitian"),
    (lambda: ex.Stack([ex.Layer(1), *SQUARE]), "same dimension"),
    (lambda: ex.Stack([ex.Layer(1)], [ex.Hopping(0, 0, lambda jump: jump.x, 1)]), "not Hermitian.*nearest"),
    (lambda: ex.Stack([ex.Layer(1)], [ex.Hopping(0, 0, 1j, 1)]), "not Hermitian"),
    (lambda: ex.Stack([ex.Layer(1)], [ex.Hopping(0, 0, lambda jump: np.log(-jump.distance), 1)]), "finite"),
    (lambda: ex.Stack([ex.Layer(1)], [ex.Hopping(0, 0, np.ones((2, 2)), 1)]), "shape"),
    (lambda: ex.Stack([ex.Layer(1)], [ex.Hopping(0, 1, 1, 1)]), "layer = 1"),
    (lambda: ex.Stack([ex.Layer(1)] * 2, [ex.Hopping(0, 1, 1, 1), ex.Hopping(1, 0, 2, 1)]), "one direction"),
    (lambda: ex.Stack([ex.Layer(1)], field=1), "field = 1"),
    (
        lambda: ex.Stack(SQUARE, NEAREST, field=1).supercell(repeat=3),
        "flux.*nearest field that fits is 0.698",
    ),
    (lambda: ex.Defects([0, 1], [0.6, 0.6]), r"sum to 1, such as \[0.5, 0.5\]"),
    (lambda: GOLDEN.supercell(), "no supercell.*hull_weights"),
    (lambda: GOLDEN.supercell(5.0), "lattice = 5.0"),
    (lambda: ex.hull_weights(CELL), "stack = "),
    (lambda: ex.hull_weights(GOLDEN, 32, component="xy"), "one dimension"),
    (lambda: ex.hull_weights(GOLDEN, 32, bounds=(-1, 1)), "bounds = "),
    (lambda: ex.hull_weights(GOLDEN, configurations=10**7), r"would take.*configurations: \d+ would do"),
    (lambda: ex.stochastic_weights(CELL, 32, bounds=(-2, 2)), "bounds = "),
    (lambda: ex.stochastic_weights(CELL, 32, bounds=(-2, 2), component=None), "bounds = "),
    (lambda: ex.stochastic_weights(CELL, vectors=0), "vectors = 0"),
    (lambda: ex.stochastic_weights(CELL, sites=10**11), "GB.*Lower sites"),
    (lambda: ex.stochastic_weights(CELL, 8, vectors=1).dos_error(0), "at least 2 vectors"),
    (lambda: ex.units.beta_from_kelvin(-1), "temperature = -1"),
]


@pytest.mark.parametrize(("call", "message"), REFUSALS, ids=[message for _, message in REFUSALS])
def test_refusal(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("beta", [1e-300, 1, 1e300, np.inf])
@pytest.mark.parametrize("tau", [1e-100, 1e9, 1e100])
@pytest.mark.parametrize("omega", [0, 1e-30, 1e100])
def test_extreme_values_stay_finite_and_passive(beta, tau, omega, unclipped):
    b, mu = ex.butterfly(CHAINS, 2, 32, 50, progress=False), np.array([-1e300, -0.3, 0, 1e300])
    results = [measure.conductivity(mu, beta, tau, omega) for measure in (W, T)]
    for method in ("kpm", "direct"):
        results += [
            b.conductivity(mu, beta, tau, omega, method),
            b.conductivity(0.1, beta, tau, [0, omega], method),
        ]
    assert all(np.isfinite(sigma).all() and sigma.real.min() >= -1e-6 * np.abs(sigma).max() for sigma in results)
