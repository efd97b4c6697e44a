"""The latent-variable kernel: the dense kernel, with each label of a choice placed in a plane.

Twelve materials seldom differ in twelve ways: the solver sees a stiffness and a density. With a
learned position v for each label, runs of one label inform its neighbours:

    1 + K = (1 + K_dense) ∏_i (1 + t_i),   t_i = s_i (exp(v · v′) − 1)

θ = (the dense kernel's, and for each choice log s and its labels' positions).

The idea of latent positions is from Zhang, Tao, Chen and Apley (2020), A latent variable approach
to Gaussian process modeling with qualitative and quantitative factors, Technometrics 62.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from rpce_loop.arrays import Floats, Integers
from rpce_loop.surrogate.gp.dense import Dense
from rpce_loop.surrogate.gp.kernel import Pullback
from rpce_loop.surrogate.gp.search import Search
from rpce_loop.surrogate.pce.basis import Basis

FEWEST_LABELS = 4  # any three labels fit in a plane as they are, so it would tie none together
PLANE = 2  # the latent dimensions
POSITION_STD = 0.5  # under the prior
PROBED_RUNS = 64  # at which the labels' responses are compared, for the first positions


def placed_inputs(basis: Basis) -> dict[int, int]:
    """The choices that have enough labels to be worth placing, and how many each has."""
    return {i: count for i, count in basis.labelled.items() if count >= FEWEST_LABELS}


class LatentVariable:
    def __init__(self, basis: Basis) -> None:
        self.basis = basis
        self.dense = Dense(basis)
        self._counts = placed_inputs(basis)
        self._dense_part = slice(self.dense.parameter_count)

    def _choices(self, theta: Floats) -> Iterator[tuple[int, float, Floats]]:
        """Each choice's index among the inputs, its s, and its positions v (L, 2)."""
        start = self._dense_part.stop
        for i, count in self._counts.items():
            end = start + 1 + PLANE * count
            yield i, float(np.exp(theta[start])), theta[start + 1 : end].reshape(count, PLANE)
            start = end

    def search(self, z: Floats, t: Floats) -> Search:
        dense = self.dense.search(z, t)
        t = np.atleast_2d(t)[0]
        k = self.dense.cross(dense.start, z, z)
        weights = np.linalg.solve(k + 1 + 1e-3 * k.diagonal().mean() * np.eye(len(t)), t - t.mean())
        searches = []
        start = dense.start.copy()
        for i, count in self._counts.items():
            prior = Search.alike(PLANE * count, 0.0, (-2, 2), POSITION_STD, POSITION_STD, step=0.2)
            guess = self._first_positions(dense.start, z, weights, i)
            searches += [Search.single(0.0, (-12, 6), 2.0), replace(prior, start=guess.ravel())]
            start[i] -= 2  # the dense kernel's share of this choice starts weaker
        return Search.join(replace(dense, start=start), *searches)

    def _first_positions(self, theta: Floats, z: Floats, weights: Floats, i: int) -> Floats:
        """The principal components of the labels' responses, in a rough fit that places none."""
        responses = []
        probes = z[:, :PROBED_RUNS].copy()
        for label in range(self._counts[i]):
            probes[i] = label
            responses.append(weights @ self.dense.cross(theta, z, probes))
        left, sizes, _ = np.linalg.svd(responses - np.mean(responses, axis=0), full_matrices=False)
        scale = POSITION_STD * np.sqrt(len(left)) * sizes[:PLANE] / (sizes[0] or 1.0)
        return np.asarray(left[:, :PLANE] * scale)

    def cross(self, theta: Floats, rows: Floats, columns: Floats) -> Floats:
        k = self.dense.cross(theta[self._dense_part], rows, columns)
        for i, s, v in self._choices(theta):
            table = np.asarray(s * np.expm1(v @ v.T), like=rows)
            k += _between(table, rows[i].astype(int), columns[i].astype(int)) * (1 + k)
        return k

    def diagonal(self, theta: Floats, z: Floats) -> Floats:
        k = self.dense.diagonal(theta[self._dense_part], z)
        for i, s, v in self._choices(theta):
            by_label = np.asarray(s * np.expm1((v * v).sum(axis=1)), like=z)
            k += by_label.take(z[i].astype(int)) * (1 + k)
        return k

    def gram(self, z: Floats) -> Callable[[Floats], tuple[Floats, Pullback]]:
        dense_gram = self.dense.gram(z)
        labels = {i: z[i].astype(int) for i in self._counts}
        one_hot = {i: np.eye(count)[labels[i]] for i, count in self._counts.items()}

        def at(theta: Floats) -> tuple[Floats, Pullback]:
            dense, dense_pullback = dense_gram(theta[self._dense_part])
            tables = [(i, s, v, s * np.expm1(v @ v.T)) for i, s, v in self._choices(theta)]
            latent = np.zeros(dense.shape)
            for i, _, _, table in tables:
                latent += _between(table, labels[i], labels[i]) * (1 + latent)
            k = dense + latent * (1 + dense)

            def pullback(by_k: Floats) -> Floats:
                gradients = [dense_pullback(by_k * (1 + latent))]
                by_log = by_k * (1 + k)  # ∂L/∂log(1 + K)
                for i, s, v, table in tables:
                    by_table = one_hot[i].T @ by_log @ one_hot[i] / (1 + table)
                    by_dot = by_table * (table + s)
                    gradients += [np.sum(by_table * table)[None], ((by_dot + by_dot.T) @ v).ravel()]
                return np.concatenate(gradients)

            return k, pullback

        return at


def _between(table: Floats, rows: Integers, columns: Integers) -> Floats:
    """table[rows[r], columns[c]] for every r and c."""
    return table.take(rows, axis=0).take(columns, axis=1)
