"""The chains and the paper's formulas with plain dense matrices. Nothing here comes from the package."""

import numpy as np


def off(values, exact):
    """The largest difference, over the peak."""
    return np.abs(values - exact).max() / np.abs(exact).max()


def matrices(p, q, W, sigma, k=0.0):
    length = np.sqrt(p * q)
    x = np.concatenate([np.arange(p) * length / p, np.arange(q) * length / q])
    chain = np.array([0] * p + [1] * q)
    spacing = np.where(chain == 0, length / p, length / q)
    H, v = np.zeros((2, p + q, p + q), dtype=complex)
    images = int((6 * sigma + spacing.max()) / length) + 2
    for image in range(-images, images + 1):
        d = x[None] - x[:, None] + image * length
        coupling = W * np.exp(-(d**2) / (2 * sigma**2)) * (np.abs(d) <= 6 * sigma + 1e-9)
        t = np.where(chain[:, None] == chain, np.abs(np.abs(d) - spacing) < 1e-9, coupling)
        H += t * np.exp(1j * k * d)
        v += 1j * d * t * np.exp(1j * k * d)
    return H, v


def states(p, q, W=0.5, sigma=0.25, sites=None):
    """(energies, |v_nm|²/N) for each point of the whole midpoint grid."""
    count = 2 * int(np.ceil(sites / (p + q) / 2)) if sites else 1
    grid = (np.arange(count) + 0.5) * 2 * np.pi / (count * np.sqrt(p * q)) if sites else [0.0]
    result = []
    for k in grid:
        H, v = matrices(p, q, W, sigma, k)
        E, U = np.linalg.eigh(H)
        result.append((E, np.abs(U.conj().T @ v @ U) ** 2 / (count * (p + q))))
    return result


def fermi(E, mu, beta):
    return np.heaviside(mu - E, 0.5) if np.isinf(beta) else (1 - np.tanh(beta * (E - mu) / 2)) / 2


def integrand(E, mu, beta, tau, omega, diagonal=None):
    gap, f = E[:, None] - E, fermi(E, mu, beta)
    close = np.abs(gap) < 1e-7
    if diagonal is None:
        middle = fermi((E[:, None] + E) / 2, mu, beta)
        diagonal = beta * middle * (1 - middle)
    return np.where(close, diagonal, (f - f[:, None]) / np.where(close, 1, gap)) / (1 / tau - 1j * gap - 1j * omega)


def direct(spectrum, levels, beta, tau, omega):
    return np.array([sum((w * integrand(E, mu, beta, tau, omega)).sum() for E, w in spectrum) for mu in levels])


class Paper:
    """Section 4 of the paper, with the factors (2 − δ_m0)."""

    def __init__(self, spectrum, M, bounds):
        self.M, self.b, self.a = M, sum(bounds) / 2, (bounds[1] - bounds[0]) / 2
        m, phi = np.arange(M), np.pi / (M + 1)
        self.damping = ((M - m + 1) * np.cos(phi * m) + np.sin(phi * m) / np.tan(phi)) / (M + 1) * (2 - (m == 0))
        T = [self.polynomials(E) for E, _ in spectrum]
        self.moments = np.concatenate(T).mean(axis=0)
        correlations = sum(t.T @ w @ t for t, (_, w) in zip(T, spectrum, strict=True))
        self.nodes = self.a * np.cos(np.pi * (m + 0.5) / M) + self.b
        cosines = np.cos(np.pi * np.outer(m + 0.5, m) / M) * self.damping
        self.gamma, self.Gamma = cosines @ self.moments, cosines @ correlations @ cosines.T

    def polynomials(self, E):
        return np.cos(np.outer(np.arccos((E - self.b) / self.a), np.arange(self.M)))

    def dos(self, E):
        return self.polynomials(E) @ (self.damping * self.moments) / (np.pi * np.sqrt(self.a**2 - (E - self.b) ** 2))

    def conductivity(self, levels, beta, tau, omega):
        edges = self.a * np.cos(np.pi * np.arange(self.M + 1) / self.M) + self.b
        result = []
        for mu in levels:
            coarse = beta * np.pi * self.a / self.M > 2.5
            diagonal = -np.diff(fermi(edges, mu, beta)) / np.diff(edges) if coarse else None
            result.append((self.Gamma * integrand(self.nodes, mu, beta, tau, omega, diagonal)).sum() / self.M**2)
        return np.array(result)
