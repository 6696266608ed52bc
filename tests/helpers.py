"""What several test files share."""

import contextlib
import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxdyn as jd
from jaxdyn.compiler.llvm import jit

ROOT = Path(__file__).parents[1]
HENON, LOGISTIC, RM = map(jd.load, ["henon", "logistic", "rosenzweig_macarthur"])
# These three are model files with no [wrap] or `positive`, as a paper would print them.
CIRCLE = jd.loads(
    "[state]\nx = 0\n[parameters]\nOmega = 0.5\nK = 1\n"
    '[map]\nx = "mod(x + Omega - K/(2*pi)*sin(2*pi*x), 1)"'
)
STANDARD = jd.loads(
    '[state]\nx = 0\ny = 0.6\n[parameters]\nk = 0.5\n[define]\nkick = "k/(2*pi)*sin(2*pi*x)"\n'
    '[map]\nx = "mod(x + y - kick, 1)"\ny = "y - kick"'
)
DELAYED = jd.loads(
    '[state]\nx = 0.5\ny = 0.4\n[parameters]\nr = 2.1\n[map]\nx = "r*x*(1 - y)"\ny = "x"'
)


def as_map(function, initial=0.1, **options):
    return jd.discrete_map(function, initial=initial, **options)


def ring(sites):
    def lattice(x, *, r=3.5, coupling=0.2):
        f = r * x * (1 - x)
        return (1 - coupling) * f + coupling / 2 * (jnp.roll(f, 1) + jnp.roll(f, -1))

    return as_map(lattice, np.linspace(0.3, 0.6, sites))


def model_text(equations, state, parameters=None, top="", **tables):
    """Return a model file. Each table is a dictionary."""
    tables = {"state": state, "parameters": parameters or {}, **tables, "map": equations}
    lines = [top]
    for table, entries in tables.items():
        lines += [f"[{table}]", *(f"{name} = {json.dumps(each)}" for name, each in entries.items())]
    return "\n".join(lines)


def regime_names(scan):
    return np.array(scan.regime.attrs["flag_meanings"].split())[scan.regime.values]


def qr_exponents(model, transient, steps):
    """The textbook method, one QR factorisation a step, sharing no code with the kernel."""
    x = np.array(list(model.initial.values()))
    step, jacobian = jax.jit(model.__call__), jax.jit(jax.jacfwd(model.__call__))
    frame = np.linalg.qr(np.random.default_rng(1).normal(size=(len(x), len(x))))[0]
    total = np.zeros(len(x))
    for time in range(transient + steps):
        frame, r = np.linalg.qr(np.asarray(jacobian(x)) @ frame)
        x = step(x)
        total += np.log(np.abs(np.diag(r))) * (time >= transient)
    return np.sort(total / steps)[::-1]


@contextlib.contextmanager
def compilations():
    """Yield a list that gains an entry each time either back end compiles a function."""
    events, load = [], jit.load

    def listen(event, duration_secs, **_):
        if "jaxpr_to_mlir" in event:
            events.append(event)

    jit.load = lambda *call: (events.append("native"), load(*call))[1]
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield events
    finally:
        jit.load = load
        jax.monitoring.unregister_event_duration_listener(listen)
