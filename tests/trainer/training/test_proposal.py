"""MSAFE's proposal of channels, on the simulated arm, whose muscles are known."""

import pytest

from msafe_trainer.method.settings import MethodSettings
from msafe_trainer.signals.blocks import cut_blocks
from msafe_trainer.signals.envelope import prepare
from msafe_trainer.simulation import Electrodes
from msafe_trainer.training.kernels.features import Features, Shape, Space
from msafe_trainer.training.selection.proposal import DEFAULTS, propose

SHAPE = Shape(1 / 3, 0.5, None)


@pytest.fixture(scope="module")
def features(calibration):
    signals, space = prepare(calibration), Space(MethodSettings(**DEFAULTS))
    return Features(signals, cut_blocks(signals, SHAPE.window_s), space, SHAPE.window_s)


def proposed(features, joint, channels=range(16)):
    return propose(features, SHAPE, joint, range(len(features.blocks)), channels, closed_loop=True)


@pytest.mark.parametrize(("joint", "name"), [(0, "finger"), (1, "wrist")])
def test_a_joints_flexor_and_extensor_are_proposed_first(features, joint, name):
    labels, proposal = features.signals.channels, proposed(features, joint)
    best = {labels[channel] for channel in proposal.ranked[:4]}
    for muscle in ("flexor", "extensor"):
        assert best & {*Electrodes().over(f"{name} {muscle}")}
    assert Electrodes().unrelated not in best
    first, last = proposal.named(labels)
    assert {*last} <= {*first}
    assert {labels[channel] for channel in proposal.ranked[: len(last)]} == {*last}
    assert not proposal.unconverged


def test_only_the_given_channels_are_proposed_under_their_own_numbers(features):
    best = proposed(features, 0).ranked[0]
    proposal = proposed(features, 0, [15, best])
    assert proposal.ranked[0] == best
    assert {*proposal.ranked} <= {15, best}
