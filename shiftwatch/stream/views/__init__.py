"""Stage 2: the plain view and the model view. Their kernels are in `kernels.live`."""
