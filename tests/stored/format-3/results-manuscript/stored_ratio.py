def ratio(y, z, x, rng):
    return {"estimate": (9 + y[z == 1].mean()) / (9 + y[z == 0].mean()), "treated": z.sum()}


def true_ratio(y0, y1):
    return (9 + y1.mean()) / (9 + y0.mean())
