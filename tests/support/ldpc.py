"""Plain twins of the LDPC decoders, and matrices written as files."""

import numpy as np


def layers(shifts, z):
    """For each base row, the (z, degree) bits that its checks meet."""
    lanes = np.arange(z)[:, None]
    columns = [np.flatnonzero(row >= 0) for row in shifts]
    return [c * z + (lanes + row[c]) % z for row, c in zip(shifts, columns, strict=True)]


def others(values, reduce):
    return np.stack(
        [reduce(np.delete(values, i, axis=-1), axis=-1) for i in range(values.shape[-1])], -1
    )


def plain_decode(checks, kind, llrs, iterations):
    """checks: as from `layers`. Gives the posterior LLRs."""
    fixed = kind == "fixed"
    beliefs = np.rint(np.clip(llrs * np.float32(5), -55, 55)) if fixed else llrs.astype(float)
    saturate = (lambda x: np.clip(x, -128, 127)) if fixed else (lambda x: x)
    messages = [np.zeros((len(llrs), *bits.shape)) for bits in checks]
    for _ in range(iterations):
        frozen = beliefs.copy() if kind == "flooding" else beliefs
        for bits, old in zip(checks, messages, strict=True):
            into = saturate(frozen[:, bits] - old)
            least, sign = others(abs(into), np.min), others(np.where(into < 0, -1, 1), np.prod)
            if fixed:
                new = sign * np.clip(least - least // 16 - 2, 0, 63)
            elif kind == "min-sum":
                new = sign * least * 0.75
            else:
                new = 2 * np.arctanh(others(np.tanh(into / 2), np.prod))
            rest = saturate(beliefs[:, bits] - old)
            beliefs[:, bits] = saturate(rest + new)
            old[:] = beliefs[:, bits] - rest
    return beliefs / 5 if fixed else beliefs


def dense(shifts, z):
    eye = np.eye(z, dtype=np.uint8)
    return np.block([[np.roll(eye, s, axis=1) * (s >= 0) for s in row] for row in shifts])


def table(rows):
    return "".join(" ".join(map(str, row)) + "\n" for row in rows)


def alist(matrix, *, padded=True):
    lists = [[(np.flatnonzero(row) + 1).tolist() for row in side] for side in (matrix.T, matrix)]
    weights = [[len(each) for each in side] for side in lists]
    rows = [matrix.T.shape, map(max, weights), *weights]
    for side, sizes in zip(lists, weights, strict=True):
        rows += [each + [0] * padded * (max(sizes) - len(each)) for each in side]
    return table(rows)
