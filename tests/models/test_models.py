"""What a user's own model may declare, and what it gets by default."""

from dataclasses import dataclass, make_dataclass

import numpy as np
import pytest

import explorer as ex


@dataclass(frozen=True)
class Pile(ex.Model):
    layers: int = ex.parameter(3, 2, 5)
    offset: float = ex.parameter(1, 0, 2)

    def stack(self, alpha):
        return ex.Stack([ex.Layer(alpha if j % 2 else 1, height=j, onsite=self.offset) for j in range(self.layers)])


def test_a_whole_parameter_stays_whole_and_another_is_a_float(tmp_path):
    model = Pile(np.float64(4), 1)
    assert (type(model.layers), type(model.offset)) == (int, float)
    ex.butterfly(model, 4, 50, 200, progress=False).save(tmp_path / "pile.npz")
    assert repr(ex.load(tmp_path / "pile.npz").model) == "Pile(layers=4, offset=1.0)"
    with pytest.raises(ValueError, match=r"layers = 2\.5.*whole"):
        Pile(2.5)


@pytest.mark.parametrize("annotation", ["int", np.int64, "np.int32"])
def test_other_spellings_of_int(annotation):
    kind = make_dataclass("Own", [("n", annotation, ex.parameter(2, 1, 5))], bases=(ex.Model,), frozen=True)
    assert type(kind(3.0).n) is int


class Magnetic(ex.Model):
    axis = "flux"

    def stack(self, flux):
        return ex.Stack([ex.Layer(np.eye(2))], [ex.Hopping(0, 0, -1, 1)], field=2 * np.pi * flux)


def test_a_flux_model_is_told_to_define_its_cell_and_the_advice_works():
    class Advised(Magnetic):
        def supercell(self, p, q):
            stack = self.stack(p / q)
            a, b = stack.layers[0].lattice
            return stack.supercell([q * a, b])

    with pytest.raises(ValueError, match=r"Magnetic must define supercell\(self, p, q\).*\[q \* a, b\]"):
        ex.butterfly(Magnetic(), 4, 20, 100, progress=False)
    assert ex.butterfly(Advised(), 4, 20, 100, progress=False).cells == [(1, 5), (1, 3), (2, 3), (4, 5)]


def test_a_span_fits_its_axis():
    class Twisted(Magnetic):
        axis = "angle"

    class Narrow(Twisted):
        span = (20, 25)

    class Heir(Narrow):
        pass

    assert [kind.span for kind in (Pile, Magnetic, Twisted, Heir)] == [(1 / 6, 6), (0, 1), (5, 30), (20, 25)]


@pytest.mark.parametrize(("typed", "cell"), [(21.79, (1, 2)), (-13.2, (3, 2)), (1.05, (31, 32)), (0.5, (66, 67))])
def test_a_rounded_angle_is_told_the_commensurate_one(typed, cell):
    def stack(angle):
        return ex.Stack([ex.Layer([[2, 0], [1, 3**0.5]], twist=twist) for twist in (0, angle)])

    with pytest.raises(ValueError, match="nearest commensurate angle") as caught:
        stack(typed).supercell()
    angle, (m, n) = float(str(caught.value).split("angle is ")[1].split("°")[0]), cell
    size = stack(angle).supercell().size
    assert f"{size:,} orbitals" in str(caught.value)
    assert abs(angle - typed) <= abs(np.degrees(2 * np.arctan((n - m) / (n + m) / 3**0.5)) - typed) + 1e-9
    assert size == 2 * (m * m + m * n + n * n) or typed == 0.5


def test_an_irrational_ratio_is_told_a_simple_one():
    with pytest.raises(ValueError, match=r"nearest simple ratio .* is 233/144"):
        ex.Chains().stack((1 + 5**0.5) / 2).supercell()
