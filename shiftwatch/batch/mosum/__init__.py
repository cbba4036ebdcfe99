"""Moving-sum segmentation of VARs, regressions and factor models (Owens's thesis, chapters 4 and 5)."""
