"""Files in Wannier90's formats, of a made-up sheet of any size."""

from pathlib import Path

import numpy as np

from explorer._checks import Array
from explorer.structure.lattices import integer_box

LATTICE = np.array([[3.2, 0, 0], [-1.6, 1.6 * 3**0.5, 0], [0, 0, 20]])


def random_sheet(size: int, cells: int) -> tuple[Array, Array, Array]:
    """Centres in Å; the odd number `cells` of nearest R; and a complex H(R) that falls with the jump."""
    random, box = np.random.default_rng(0), integer_box([61, 61, 1]) - [30, 30, 0]
    ahead = box[len(box) // 2 + 1 :]
    ahead = ahead[np.sort(np.argsort(np.linalg.norm(ahead @ LATTICE, axis=1), kind="stable")[: cells // 2])]
    R, centres = np.vstack([-ahead[::-1], [0, 0, 0], ahead]), random.random((size, 3)) * [1, 1, 0.15] @ LATTICE
    jumps = np.linalg.norm((R @ LATTICE)[:, None, None] + centres - centres[:, None], axis=-1)
    H = (random.normal(size=jumps.shape) + 0.3j * random.normal(size=jumps.shape)) / (1 + (jumps / 2.5) ** 4)
    return centres, R, ((H + H[::-1].conj().swapaxes(1, 2)) / 2).round(6)


def write_run(folder: Path, size: int, cells: int, *, wsvec: bool = False) -> Path:
    """Returns the path of its _hr.dat."""
    centres, R, H = random_sheet(size, cells)
    folder.mkdir()
    cell, n, m = np.indices(H.shape).reshape(3, -1)
    keys, values = np.column_stack([R[cell], m + 1, n + 1]), H[cell, m, n]
    weights = "\n".join("    1" * min(15, cells - start) for start in range(0, cells, 15))
    columns = np.column_stack([keys, values.real, values.imag])
    header = f" made up\n{size}\n{cells}\n{weights}"
    np.savetxt(folder / "x_hr.dat", columns, "%5d" * 5 + "%12.6f" * 2, header=header, comments="")
    if wsvec:
        record = "%5d" * 5 + "\n    1\n    0    0    0"
        np.savetxt(
            folder / "x_wsvec.dat", keys[:, [0, 1, 2, 4, 3]], record, header="## use_ws_distance=.true.", comments=""
        )
    np.savetxt(folder / "x.win", LATTICE, header="begin unit_cell_cart", footer="end unit_cell_cart", comments="")
    np.savetxt(folder / "x_centres.xyz", centres, "X %.8f %.8f %.8f", header=f"{size}\ncentres", comments="")
    return folder / "x_hr.dat"
