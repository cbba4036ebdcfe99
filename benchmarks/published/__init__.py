"""The papers' simulations, rerun: `python -m benchmarks.published [NAME...]`."""
