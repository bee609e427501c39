import numpy as np
import pytest

from msafe_runtime.law.bases import build_basis
from msafe_runtime.law.position import PositionLaw, dense_kernels
from support.models import small_model

RATE_HZ = 100.0


def test_the_response_is_the_kernels_integral_over_the_window():
    model = small_model(compression=0.5)
    envelope = np.random.default_rng(0).uniform(size=(80, 4))
    decoder = PositionLaw(model, RATE_HZ)
    for row in envelope:
        decoder.push(row)

    lag = (np.arange(20_000) + 0.5) / 20_000
    steps = 79 - lag * model.window_s * RATE_HZ
    seen = np.array([np.interp(steps, np.arange(80), np.sqrt(x)) for x in envelope.T])
    integrals = seen @ build_basis(model.time_basis).evaluate(lag) / len(lag)
    for index, joint in enumerate(model.joints):
        factors = np.tensordot(integrals, dense_kernels(model, joint)) + joint.offset
        for z in (0.0, 0.37, 1.0):
            expected = factors @ build_basis(model.position_basis).evaluate(np.array(z))
            assert decoder.response(index, z) == pytest.approx(expected, abs=1e-5)


def test_it_waits_for_a_full_window_then_ramps_to_the_speed_limit():
    decoder = PositionLaw(small_model(), RATE_HZ)
    speeds = np.array([decoder.step(np.array([50.0, 0, 0, 0]), [0.5, 0.5])[0] for _ in range(80)])
    assert not speeds[:33].any()
    assert speeds[-1] == 4.0
    assert np.diff(speeds).max() == pytest.approx(4.0 / 20)


def test_an_end_stop_blocks_one_direction_only():
    decoder = PositionLaw(small_model(), RATE_HZ)
    for _ in range(80):
        decoder.push(np.array([2.0, 0, 0, 2.0]))
    assert (decoder.velocity(0, 1.0), decoder.velocity(1, 0.0)) == (0, 0)
    assert decoder.velocity(0, 0.0) > 1
    assert decoder.velocity(1, 1.0) < -1
