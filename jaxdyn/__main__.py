from jaxdyn.cli import main

main()
