"""From a jaxpr to LLVM text, and from there to machine code. Read it in this order:

| Module | Job |
|---|---|
| `ir` | Writes LLVM text. A `Scalar` is one number in each lane of a vector. |
| `elementary`, `special`, `c_library` | exp, log, sin and the rest, in arithmetic on scalars |
| `arrays` | Arrays, as scalars in registers or as a block of memory |
| `arithmetic_ops`, `shape_ops` | What each JAX primitive does to arrays |
| `lowering` | Walks a jaxpr, with its loops and branches |
| `strips`, `long_arrays` | The same for one large item, with the lanes along its arrays |
| `reassociate`, `pipelining` | Shorten a hot loop's arithmetic, and start its divisions early |
| `scheduling` | Reorders long stretches of code, to save registers |
| `vector_loop` | Wraps the result in a CPU's loop over rows, and calls it |
| `jit` | LLVM itself, and the cache of object code |
"""
