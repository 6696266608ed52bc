"""From a JAX function of one item to code that runs it over many. Nothing here knows of dynamics.

`backend.py` says what every back end does; `cpu.py`, `gpu/` and `xla.py` are the three. For the
lowering that the first two share, read on in this order:

| Module | Job |
|---|---|
| `ir` | Writes LLVM text. A `Scalar` is one number in each lane of a vector. |
| `elementary`, `special` | exp, log, sin and the rest, in arithmetic on scalars |
| `arrays` | Arrays, as scalars in registers or as a block of memory |
| `operations`, `layouts` | What each JAX primitive does to arrays |
| `lowering` | Walks a jaxpr, with its loops and branches |
| `factoring`, `pipelining` | Shorten a hot loop's arithmetic, and start its divisions early |
| `ordering` | Reorders long stretches of code, to save registers |
| `native` | Wraps the result in a loop over rows, and calls it |
| `machine` | LLVM itself, and the cache of object code |
"""
