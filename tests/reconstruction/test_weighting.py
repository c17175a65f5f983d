import numpy as np
import pytest

from torch_ellipsoids.reconstruction.methods import weighting

MODES, BOX = (5, 7, 4), np.array([1.0, 1.4, 0.8])
KNOWN = {
    "everywhere": lambda x, y, z: np.isfinite(x + y + z),
    "on planes": lambda x, y, z: x * y * z == 0,
}


def half_spectrum(image):
    return np.fft.rfftn(image)[np.ix_(np.r_[0:6, -5:0], np.r_[0:8, -7:0], range(5))]


@pytest.mark.parametrize("known", KNOWN)
@pytest.mark.parametrize("length", [0.8, 0.4])
def test_the_error_is_the_weighted_sum_over_all_lags(known, length):
    rng = np.random.default_rng(0)
    cell, source = (half_spectrum(rng.normal(size=(16, 16, 16))) for _ in range(2))
    cell[0, 0, 0] = source[0, 0, 0] = 0
    wanted = np.abs(source[None, None]) ** 2
    error = weighting.WeightedError(wanted, MODES, BOX, length, KNOWN[known])
    shape = 2 * (MODES + np.ceil(weighting.SPARE_MODES * BOX / length).astype(int)) + 1
    x, y, z = np.ix_(*(np.fft.fftfreq(n) * side for n, side in zip(shape, BOX, strict=True)))
    weights = np.exp(-((x**2 + y**2 + z**2) ** 2) / (weighting.LAG_WIDTH * length) ** 4)
    weights = (weights + weighting.LAG_FLOOR * length**3 / BOX.prod()) * KNOWN[known](x, y, z)

    def covariance(transform):
        whole = np.zeros((*shape[:2], shape[2] // 2 + 1))
        whole[np.ix_(np.r_[0:6, -5:0], np.r_[0:8, -7:0], range(5))] = np.abs(transform) ** 2
        return np.fft.irfftn(whole, shape, (0, 1, 2))

    def obvious(transform):
        excess = covariance(transform) - covariance(source)
        return (weights * excess**2).sum() / (weights * covariance(source) ** 2).sum()

    loss, slope = error(np.stack([cell.real, cell.imag]).astype(np.float32))
    assert loss == pytest.approx(obvious(cell), rel=1e-3)
    move = 1e-4 * (source - cell)
    change = (slope[0] * move.real + slope[1] * move.imag).sum()
    assert 2 * change == pytest.approx(obvious(cell + move) - obvious(cell - move), rel=1e-3)


def test_the_error_of_three_phases_is_the_mean_over_their_pairs():
    rng = np.random.default_rng(1)
    sizes = np.array([1, 0.01, 3])[:, None, None, None]
    cell, source = (
        sizes * np.array([half_spectrum(image) for image in rng.normal(size=(3, 16, 16, 16))])
        for _ in range(2)
    )
    cell[:, 0, 0, 0] = source[:, 0, 0, 0] = 0

    def stacked(transforms):
        return np.stack([transforms.real, transforms.imag], 1).reshape(6, *transforms.shape[1:])

    wanted = weighting.products(stacked(source))
    error = weighting.WeightedError(wanted, MODES, BOX, 0.8, KNOWN["everywhere"])
    shape = 2 * (MODES + np.ceil(weighting.SPARE_MODES * BOX / 0.8).astype(int)) + 1
    x, y, z = np.ix_(*(np.fft.fftfreq(n) * side for n, side in zip(shape, BOX, strict=True)))
    weights = np.exp(-((x**2 + y**2 + z**2) ** 2) / (weighting.LAG_WIDTH * 0.8) ** 4)
    weights += weighting.LAG_FLOOR * 0.8**3 / BOX.prod()

    def covariance(transforms, p, q):
        whole = np.zeros((*shape[:2], shape[2] // 2 + 1), complex)
        rows = np.ix_(np.r_[0:6, -5:0], np.r_[0:8, -7:0], range(5))
        whole[rows] = transforms[p].conj() * transforms[q]
        return np.fft.irfftn(whole, shape, (0, 1, 2))

    def obvious(transforms):
        norms = [np.sqrt((weights * covariance(source, p, p) ** 2).sum()) for p in range(3)]
        return np.mean(
            [
                (weights * (covariance(transforms, p, q) - covariance(source, p, q)) ** 2).sum()
                / (norms[p] * norms[q])
                for p in range(3)
                for q in range(p, 3)
            ]
        )

    loss, slope = error(stacked(cell).astype(np.float32))
    assert loss == pytest.approx(obvious(cell), rel=1e-3)
    move = 1e-4 * (source - cell)
    change = (slope * stacked(move)).sum()
    assert 2 * change == pytest.approx(obvious(cell + move) - obvious(cell - move), rel=1e-3)
