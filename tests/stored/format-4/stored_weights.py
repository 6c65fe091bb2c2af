def by_arm(y, z, x, rng, weights):
    return sum(weight * y[z == arm].mean() for arm, weight in weights.items())
