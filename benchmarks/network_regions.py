"""The speed of `network` and `regions`, in sorts of 1e7 normals, and how well an image is denoised."""

from functools import partial
from timeit import repeat

import numpy as np

import shiftwatch as sw
from benchmarks.published.network import common_part, sparse_var

SIDE = 512
NETWORKS = {
    "lasso, CLIME": {},
    "Dantzig, adaptive CLIME": {"solver": "dantzig", "precision": "adaptive-clime"},
}


def seconds(run):
    return min(repeat(run, number=1, repeat=3))


def shapes(rng):
    """Overlapping rectangles and discs on a colour gradient."""
    w, h = np.indices((SIDE, SIDE))
    image = np.dstack([w, h, SIDE - w]) * (120 / SIDE) + 60
    for k in range(40):
        (x, y), (width, height) = rng.uniform(0, SIDE, 2), rng.uniform(10, 80, 2)
        reach = np.hypot if k % 2 else np.maximum
        image[reach(np.abs(w - x) / width, np.abs(h - y) / height) < 1] = rng.uniform(0, 255, 3)
    return image


def photographs():
    """scikit-learn's two sample photographs, mirrored at the bottom to fill the square."""
    from sklearn.datasets import load_sample_image

    for name in ("flower", "china"):
        pixels = load_sample_image(f"{name}.jpg")[:, :SIDE].astype(float)
        yield name, np.pad(pixels, ((0, SIDE - len(pixels)), (0, 0), (0, 0)), "reflect")


def main():
    rng = np.random.default_rng(0)
    sort = seconds(partial(np.sort, rng.standard_normal(10_000_000)))
    print(f"np.sort: {sort:.3f} s")
    x = sparse_var(rng, 500, 100)[0] + common_part(rng, 500, 100)[0]
    for name, options in NETWORKS.items():
        sorts = seconds(partial(sw.network, x, **options)) / sort
        print(f"network, 500 x 100, all tuned, {name}: {sorts:.1f} sorts")
    for name, clean in (("shapes", shapes(rng)), *photographs()):
        for noise in (10, 25, 57):
            noisy = clean + rng.normal(0, noise, clean.shape)
            fit = sw.regions(noisy)
            print(
                f"regions, {name}, {SIDE} x {SIDE} x 3: RMS error {noise} in, "
                f"{np.sqrt(np.mean((fit.fitted - clean) ** 2)):.1f} out, {len(fit.leaves):,} regions, "
                f"{seconds(partial(sw.regions, noisy)) / sort:.1f} sorts"
            )


if __name__ == "__main__":
    main()
