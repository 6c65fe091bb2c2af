import numpy as np


def shrunk(y, z, x, rng, factor=0.9):
    gap = y[z == 1].mean() - y[z == 0].mean()
    return {"estimate": factor * gap + rng.normal(scale=0.01), "std_error": 2 * y.std() / np.sqrt(len(y))}


def alternate(x, n_treated, rng):
    z = np.zeros(len(x))
    z[rng.permuted(np.argsort(x[:, 0]).reshape(-1, 2), axis=1)[:, 0]] = 1
    return z


def wrong_sign(draws):
    return np.mean(draws["estimate"] < 0)
