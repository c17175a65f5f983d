import numpy as np
import torch
from scipy.spatial.transform import Rotation

from torch_ellipsoids import functional

HARD = [[0, 0, 0], [np.pi, 0, 0], [0, np.pi, 0], [0.3, np.pi / 2, 1], [2, -np.pi / 2, -1]]
ANGLES = np.r_[HARD, np.random.default_rng(0).uniform(-3, 3, (50, 3))]
TURNS = Rotation.from_euler("XYZ", ANGLES)
MATRICES = torch.from_numpy(TURNS.as_matrix())


def test_to_matrices_as_scipy_does():
    quaternions = 3 * np.roll(TURNS.as_quat(), 1, 1)
    for convert, values in (
        (functional.tait_bryan_to_rotation, ANGLES),
        (functional.quaternion_to_rotation, quaternions),
        (functional.rotation_vector_to_rotation, TURNS.as_rotvec()),
    ):
        np.testing.assert_allclose(convert(torch.from_numpy(values)), MATRICES, atol=1e-14)


def test_from_matrices_at_half_turns_and_in_gimbal_lock():
    angles = functional.rotation_to_tait_bryan(MATRICES).numpy()
    quaternions = functional.rotation_to_quaternion(MATRICES).numpy()
    for turns in (
        Rotation.from_euler("XYZ", angles),
        Rotation.from_quat(np.roll(quaternions, -1, 1)),
    ):
        np.testing.assert_allclose(turns.as_matrix(), MATRICES, atol=1e-14)
