"""Plain NumPy truths for the combiners and detectors."""

import numpy as np


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


class GrowingSystem:
    """Every symbol ever sent in one vector's slot is an unknown of one linear system."""

    def __init__(self, layers, prior=1.0):
        self.current, self.count, self.prior = list(range(layers)), layers, prior
        self.rows, self.known = [], {}

    def forget(self, layers):
        for layer in np.flatnonzero(layers):
            self.current[layer], self.count = self.count, self.count + 1

    def observe(self, received, channel, noise):
        self.rows.append((list(self.current), received / noise**0.5, channel / noise**0.5))

    def condition(self, layers, symbols):
        self.known |= {self.current[layer]: symbols[layer] for layer in np.flatnonzero(layers)}

    def estimate(self):
        gram = np.eye(self.count, dtype=complex) / self.prior
        matched = np.zeros(self.count, complex)
        for unknowns, received, channel in self.rows:
            free = np.array([each not in self.known for each in unknowns])
            rest = received - channel @ [self.known.get(each, 0) for each in unknowns]
            gram[np.ix_(unknowns, unknowns)] += (channel * free).conj().T @ (channel * free)
            matched[unknowns] += (channel * free).conj().T @ rest
        picks = np.zeros((self.count, len(self.current)))
        picks[self.current, range(len(self.current))] = 1
        columns = np.linalg.solve(gram, picks)
        mean, variance = columns.conj().T @ matched, np.diag(columns[self.current]).real.copy()
        for layer, each in enumerate(self.current):
            if each in self.known:
                mean[layer], variance[layer] = self.known[each], 0
        return mean, variance
