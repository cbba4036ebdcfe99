"""Stage 1: what is usual. The clock, each channel's form and cycles, and how to describe them."""
