import jaxdyn as jd
from jaxdyn.cli import common


@common.model_command()
def lyapunov(
    request: common.Request,
    *,
    transient: common.Transient = 1000,
    steps: common.Steps = 100_000,
    exponents: common.Exponents = None,
    max_period: common.MaxPeriod = 256,
    measure: common.Measure = None,
    window: common.Window = 2000,
    backend: common.Backend = "auto",
    seed: common.Seed = 0,
) -> None:
    """Give one orbit's Lyapunov exponents, its regime and its period."""
    request.given.forbid_ranges()
    request.output.emit(
        jd.lyapunov(
            request.model,
            max_period=max_period,
            measure=measure or (),
            window=window,
            backend=backend,
            seed=seed,
            transient=transient,
            steps=steps,
            exponents=exponents,
        )
    )
