import numpy as np
import pytest
import torch
from scipy import special
from torch.autograd import gradcheck, gradgradcheck

from torch_ellipsoids import functional

CARLSON = [(functional.carlson_rf, special.elliprf), (functional.carlson_rd, special.elliprd)]
LEGENDRE = [(functional.elliptic_f, special.ellipkinc), (functional.elliptic_e, special.ellipeinc)]


@pytest.mark.parametrize(("ours", "scipys"), CARLSON)
def test_carlson_agrees_with_scipy_over_twelve_decades(ours, scipys):
    x = 10 ** np.random.default_rng(0).uniform(-6, 6, (3, 500))
    x[0, :20] = 0
    np.testing.assert_allclose(ours(*torch.from_numpy(x)), scipys(*x), rtol=1e-14)


@pytest.mark.parametrize("ours", [pair[0] for pair in CARLSON])
def test_carlson_gradients_at_equal_and_unequal_arguments(ours):
    rows = [[2, 2, 2], [1, 1, 3], [1, 3, 3], [3, 1, 3], [1, 1 + 1e-9, 1], [0.3, 2, 7]]
    x = [c.clone().requires_grad_() for c in torch.tensor(rows, dtype=torch.float64).T]
    assert gradcheck(ours, x)
    assert gradgradcheck(ours, x)


def test_rd_has_the_closed_form_slopes_at_equal_arguments():
    x = torch.ones(3, dtype=torch.float64, requires_grad=True)
    functional.carlson_rd(*x).backward()
    np.testing.assert_allclose(x.grad, [-0.3, -0.3, -0.9], rtol=1e-14)


@pytest.mark.parametrize(("ours", "scipys"), LEGENDRE)
def test_legendre_takes_the_parameter_m_at_any_amplitude(ours, scipys):
    phi = np.linspace(-7, 7, 41)[:, None]
    m = np.array([-3, 0, 0.3, 0.99])
    np.testing.assert_allclose(ours(*map(torch.from_numpy, (phi, m))), scipys(phi, m), rtol=1e-13)
    point = [
        torch.tensor(v, dtype=torch.float64, requires_grad=True)
        for v in ([0, 0.7, 4], [0.4, 0, 0.8])
    ]
    assert gradcheck(ours, point)
