"""What a map is: Map, model files, discretizations and the built-in models."""

from jaxdyn import _process

_process.configure_loaded()
