"""A made-up run of Wannier90, written in its formats from the user guide's description."""

import itertools
from dataclasses import dataclass, field

import numpy as np

BOHR = 0.52917720859
LATTICE = np.array([[3.0, 0, 0], [-0.9, 2.8, 0], [0, 0, 18]])
CENTRES = np.array([[0.1, 0.2, -0.8], [1.4, 0.9, 0.1], [0.1, 0.2, 0.7]])
CELLS = [(a, b, 0) for a in range(-2, 3) for b in range(-2, 3)]


def random_blocks():
    random, blocks = np.random.default_rng(1), {}
    for R in CELLS:
        jumps = np.linalg.norm(R @ LATTICE + CENTRES - CENTRES[:, None], axis=-1)
        blocks[R] = (random.uniform(1, 2, (3, 3)) + 1j * random.normal(size=(3, 3))) * np.exp(-((jumps / 2.4) ** 2))
    return {R: ((blocks[R] + blocks[minus(R)].conj().T) / 2).round(6) for R in CELLS}


def minus(R):
    return tuple(-a for a in R)


def weight(R):
    return 1 + (abs(R[0]) == 1) + (R[1] != 0)


def images(R, m, n):
    """Some elements are shared with a second cell."""
    shared = {((1, 0, 0), 0, 1): (-1, 1, 0), ((-1, 0, 0), 1, 0): (1, -1, 0)}
    return [(0, 0, 0), *([shared[R, m, n]] if (R, m, n) in shared else [])]


@dataclass
class Run:
    """blocks: H(R) as the files hold it. order: which of these axes and vectors the files call first, second, third."""

    blocks: dict = field(default_factory=random_blocks)
    lattice: np.ndarray = field(default_factory=LATTICE.copy)
    centres: np.ndarray = field(default_factory=CENTRES.copy)
    order: tuple = (0, 1, 2)

    def bloch(self, k, wsvec=True, derivative=False):
        """At a Cartesian k in 1/Å."""
        H = np.zeros((3, 3), dtype=complex)
        for (R, block), m, n in itertools.product(self.blocks.items(), range(3), range(3)):
            for T in (own := images(R, m, n) if wsvec else [(0, 0, 0)]):
                jump = np.add(R, T) @ self.lattice + self.centres[n] - self.centres[m]
                H[m, n] += block[m, n] / weight(R) / len(own) * np.exp(1j * jump[:2] @ k) * (1j * jump[0]) ** derivative
        return H

    def _line(self, vector, form):
        return "".join(format(vector[axis], form) for axis in self.order)

    def _counts(self):
        weights = [f"{weight(R):5d}" for R in self.blocks]
        return [f"{3:12d}", f"{len(weights):12d}", *("".join(weights[n : n + 15]) for n in range(0, len(weights), 15))]

    def _vectors(self, form, unit=1):
        return [self._line(self.lattice[axis] / unit, form) for axis in self.order]

    def files(self):
        pairs = [(m, n) for n in range(3) for m in range(3)]
        hr, tb, position = [" written on some day", *self._counts()], [" written on some day"], []
        tb += self._vectors("22.14f") + self._counts()
        wsvec = ["## written on some day with use_ws_distance=.true."]
        for R, H in self.blocks.items():
            tb += ["", self._line(R, "5d")]
            position += ["", self._line(R, "5d")]
            for m, n in pairs:
                hr.append(f"{self._line(R, '5d')}{m + 1:5d}{n + 1:5d}{H[m, n].real:12.6f}{H[m, n].imag:12.6f}")
                tb.append(f"{m + 1:5d}{n + 1:5d}   {H[m, n].real:15.8E} {H[m, n].imag:15.8E}")
                r = self.centres[m] if m == n and not any(R) else np.full(3, 0.01)
                position.append(f"{m + 1:5d}{n + 1:5d}   " + "".join(f"{r[a]:16.8E}{0:16.8E}" for a in self.order))
                wsvec += [f"{self._line(R, '5d')}{n + 1:5d}{m + 1:5d}", f"{len(images(R, n, m)):5d}"]
                wsvec += [self._line(T, "5d") for T in images(R, n, m)]
        win = ["! a made-up sheet", "NUM_WANN : 3", "Begin Unit_Cell_Cart", "Bohr # not ang"]
        win += [line.replace("e", "d") for line in self._vectors("22.13e", BOHR)]
        win += ["End Unit_Cell_Cart", "begin atoms_frac", "X1 0 0 0", "end atoms_frac"]

        def state(title, centres):
            rows = (",".join(f"{centre[a] / BOHR:10.6f}" for a in self.order) for centre in centres)
            lines = [f"  WF centre and spread{n:5d}  ({row} )     0.5" for n, row in enumerate(rows, 1)]
            return [f" {title}", *lines, "  Sum of centres and spreads ( 0, 0, 0 ) 1.5", ""]

        wout = [
            "   Lattice Vectors (Bohr)",
            *(f"   a_{n} {own}" for n, own in enumerate(self._vectors("11.6f", BOHR), 1)),
        ]
        wout += state("Final State", self.centres + 0.3) + wout + state("Initial State", self.centres + 0.2)
        wout += [*state("Final State", self.centres), " All done: wannier90 exiting"]
        xyz = ["     4", " centres", *(f"X {self._line(own, '17.8f')}" for own in self.centres), "C 0.0 0.0 0.0"]
        parts = {"_hr.dat": hr, "_tb.dat": tb + position, "_wsvec.dat": wsvec, ".win": win, ".wout": wout}
        return {kind: "\n".join(lines) + "\n" for kind, lines in (parts | {"_centres.xyz": xyz}).items()}

    def write(self, folder, kinds=None, **changes):
        """changes: a function of the text for `hr`, `tb`, `wsvec`, `win`, `wout`, `centres`, or `every` one."""
        folder.mkdir(exist_ok=True)
        for kind, text in self.files().items():
            short = kind.strip("._").partition(".")[0]
            if kinds is None or short in kinds.split():
                own = changes.get(short, changes.get("every", str))(text)
                (folder / f"seed{kind}").write_bytes(own if isinstance(own, bytes) else own.encode())
        return folder
