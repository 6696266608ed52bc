from jaxdyn.cli import run

run()
