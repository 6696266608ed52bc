"""The optional variables of a scan. To add one, write its module and list it here."""

from jaxdyn.sweeps.variables.rotation import ROTATION

SCAN_VARIABLES = {each.name: each for each in (ROTATION,)}
