"""From a sheet's cells to rows of numbers. `planner` gives each column its part, and `convert` reads them."""
