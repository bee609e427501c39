import numpy as np
import pytest

from msafe_trainer import train
from msafe_trainer.judging.decoders import ModelDecoder
from msafe_trainer.signals.envelope import prepare
from msafe_trainer.simulation import simulate
from msafe_trainer.training.published import KernelsAlone
from support.regression import QUICK


@pytest.fixture(scope="module")
def published():
    recording = simulate(20, seed=1)
    return train(recording, preset="paper", rule="one-se", **QUICK).model, prepare(recording)


def test_the_model_records_its_rule(published):
    assert published[0].training["method"]["rule"] == "one-se"


@pytest.mark.parametrize("rows", [5, 900])
@pytest.mark.parametrize("gain", [1, 20], ids=["as recorded", "into the limits"])
def test_the_preset_is_scored_as_the_decoder_runs_it(published, rows, gain):
    model, signals = published
    true = 1.4 * signals.position[:rows] - 0.2
    gaps = np.where(np.arange(rows)[:, None] % 300 < 100, true, np.nan)
    starts = [np.full(true.shape[1], start) for start in (0.5, 1.0, -0.1)]
    inputs = gain * signals.envelope[:rows], starts, [true, gaps, true * np.nan]
    ours, decoder = (kind(model, signals).run(*inputs) for kind in (KernelsAlone, ModelDecoder))
    np.testing.assert_allclose(ours, decoder, atol=1e-7)
