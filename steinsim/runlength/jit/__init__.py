"""Compiling with numba and LLVM, for our code and for plug-ins."""
