"""The kernels behind `Monitor`. They share one block of memory, laid out in `memory`."""
