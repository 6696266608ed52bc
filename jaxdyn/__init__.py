"""jaxdyn: Lyapunov planes, bifurcations, basins and chaos control for discrete-time maps.

The public names are listed once, in `__init__.pyi`. Each is imported when it is first used.
"""

import lazy_loader

from jaxdyn import _config

_config.configure()

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
