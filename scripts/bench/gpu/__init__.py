"""The benchmark's GPU part: what NVIDIA's compilers make of the kernel, and times on a card."""
