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
    error = weighting.WeightedError(np.abs(source) ** 2, MODES, BOX, length, KNOWN[known])
    shape = 2 * (MODES + np.ceil(weighting.SPARE_MODES * BOX / length).astype(int)) + 1
    x, y, z = np.ix_(*(np.fft.fftfreq(n) * side for n, side in zip(shape, BOX, strict=True)))
    weights = np.exp(-(x**2 + y**2 + z**2) / (weighting.LAG_WIDTH * length) ** 2)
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
