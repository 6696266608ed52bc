"""The native back end on NVIDIA GPUs: the same lowering as on a CPU, with one item to a thread.

| Module | Job |
|---|---|
| `module` | Wraps a function in a GPU kernel, as LLVM text |
| `functions`, `libm` | A thread's elementary functions; what a CPU takes from the C library |
| `registers` | Keeps in memory what a hot loop does not need |
| `backend` | Turns the text into PTX, and has XLA launch it |
| `stand_in` | Runs the same text on the CPU, for tests and for machines without a card |
"""
