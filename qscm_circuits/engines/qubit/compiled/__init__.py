"""The recursion and the choice logits as Numba kernels.

Inner loops run across drivers with no branch or library call, so that LLVM turns them into SIMD.
Numba's cache watches only the file that defines a kernel: after editing any of these, delete ``__pycache__``.
"""
