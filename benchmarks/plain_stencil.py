"""Cross-diffusion as one would first write it in Numba."""

import numba
import numpy as np

STEPS = 100


@numba.njit(cache=True, nogil=True)
def plain_step(u, v, g, new_u, new_v):
    tau, d12 = np.float32(0.05 / 4), np.float32(0.025)
    for i in range(u.shape[0]):
        for j in range(u.shape[1]):
            g[i, j] = np.float32(1) / (np.float32(1) + v[i, j] * v[i, j] / np.float32(10))
    for i in range(2, u.shape[0] - 2):
        for j in range(2, u.shape[1] - 2):
            s, n, e, w = g[i + 1, j], g[i - 1, j], g[i, j + 1], g[i, j - 1]
            a, b = u[i, j], v[i, j]
            lu = s * (u[i + 2, j] - a) + n * (u[i - 2, j] - a)
            lu += e * (u[i, j + 2] - a) + w * (u[i, j - 2] - a)
            lv = s * (v[i + 2, j] - b) + n * (v[i - 2, j] - b)
            lv += e * (v[i, j + 2] - b) + w * (v[i, j - 2] - b)
            new_u[i, j], new_v[i, j] = a + tau * (lu + d12 * lv), b + tau * (lu + lv)


def plain_loop(image):
    u = np.pad(image, 2, "symmetric")
    v, g, new_u, new_v = (np.zeros_like(u) for _ in range(4))
    for _ in range(STEPS):
        plain_step(u, v, g, new_u, new_v)
        u, v, new_u, new_v = new_u, new_v, u, v
        for w in (u, v):
            w[:2], w[-2:] = w[3:1:-1], w[-3:-5:-1]
            w[:, :2], w[:, -2:] = w[:, 3:1:-1], w[:, -3:-5:-1]
    return u[2:-2, 2:-2]
