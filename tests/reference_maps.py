"""Maps from the literature whose bifurcations are known in closed form."""

import jaxdyn as jd


@jd.discrete_map(initial=(1, 1, 0.16))
def ADAPTIVE(x, y, z, *, b=-0.3, k=1.14, c=0.1):
    error = b * x + k + z * y
    return y, error, z - k * y * (error - 1) / (c + y**2)


@jd.discrete_map(initial=(0.5, 0.5))
def GENERALISED_HENON(x, y, *, a=0.775, b=0.0, R=-0.1):
    return y, a - b * x - y**2 + R * x * y
