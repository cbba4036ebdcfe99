"""Changes in sparse linear models: MOSEG and TBFL, and the model and refinement that they share."""
