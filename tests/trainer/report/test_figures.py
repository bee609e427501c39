import re
from dataclasses import replace

import numpy as np
import pytest

from msafe_runtime.law.position import PositionLaw
from msafe_trainer.report import accuracy, kernels, tables
from msafe_trainer.report.plots import MAX_POINTS, SQUARE, Axis, line
from support.models import small_model
from support.results import full_result, made_up_trace

UNIT = Axis("", 0, 1)


def strokes(path):
    """Each stroke's points, as fractions of the plot from its bottom left."""
    numbers = (np.array(re.findall(r"-?\d+", part), dtype=int) for part in path.split("M")[1:])
    return [(0, 1) + (1, -1) * steps.reshape(-1, 2).cumsum(axis=0) / SQUARE for steps in numbers]


@pytest.mark.parametrize(
    ("axis", "labels"),
    [
        (Axis("", 0, 333), ["0", "100", "200", "300"]),
        (Axis("", -0.31, 0.31), ["−0.2", "0", "0.2"]),
        (Axis("", 0.5, 2.5, intervals=8, smallest_step=1), ["1", "2"]),
    ],
)
def test_ticks_are_round_and_stand_where_their_values_are(axis, labels):
    assert axis.ticks == [(axis.percent(float(text.replace("−", "-"))), text) for text in labels]


def test_a_line_breaks_at_unscored_rows_and_keeps_a_lone_point():
    ys = np.array([0.1, 0.9, np.nan, 0.5, np.inf])
    pair, lone = strokes(line("", "", UNIT, UNIT, np.linspace(0, 1, 5), ys).path)
    np.testing.assert_allclose(pair, [(0, 0.1), (0.25, 0.9)])
    np.testing.assert_allclose(lone, [(0.75, 0.5)] * 2)


def test_thinning_a_long_line_keeps_its_spikes():
    ys = np.full(50_003, 0.5)
    ys[[12_345, 50_001]] = 1.0, 0.0
    (points,) = strokes(line("", "", UNIT, UNIT, np.linspace(0, 1, len(ys)), ys).path)
    assert len(points) <= MAX_POINTS + 2
    assert (points[:, 1].min(), points[:, 1].max()) == (0, 1)
    assert points[points[:, 1].argmax(), 0] == pytest.approx(12_345 / len(ys), abs=1e-3)


def test_the_held_effect_is_what_the_decoder_does_with_a_steady_contraction():
    model = small_model()
    joint = model.joints[0]

    def response(envelope):
        decoder = PositionLaw(model, 100.0)
        for _ in range(50):
            decoder.push(envelope)
        return decoder.response(0, joint.rest)

    for heat in kernels.kernel_figure(model, joint).maps:
        alone = np.eye(4)[model.labels.index(heat.sensor)]
        assert heat.steady == pytest.approx(response(alone) - response(0 * alone), rel=1e-3)


def test_heat_maps_have_lag_rightwards_position_upwards_and_signs_as_text():
    model = small_model()
    figure = kernels.kernel_figure(model, model.joints[0])
    raising, lowering = figure.maps
    # The hand-built kernels peak at no lag and position 0.
    assert f"M0 {kernels.POSITIONS - 1}h" in dict(raising.bands)[figure.scale[-1]]
    assert "M0 0h" not in dict(raising.bands)[figure.scale[-1]]
    assert {sign[2] for sign in raising.signs} == {"+"}
    assert {sign[2] for sign in lowering.signs} == {"−"}


def test_a_long_recording_is_shown_in_stretches_from_start_to_end():
    traces = accuracy.trace_plots(made_up_trace(1200), small_model().joints[0], "velocity")
    assert (len(traces.excerpts), traces.complete) == (accuracy.MAX_EXCERPTS, False)
    assert traces.excerpts[0][0].x.low < 1
    assert traces.excerpts[-1][0].x.high == pytest.approx(1200)


def test_a_trace_without_a_free_run_draws_only_the_response():
    trace = made_up_trace(10)
    trace = replace(trace, position=trace.position * np.nan)
    traces = accuracy.trace_plots(trace, small_model().joints[0], "acceleration")
    assert [plot.y.title for plot in traces.excerpts[0]] == ["Acceleration, in ranges/s²"]


def test_long_tables_never_fold_a_kept_or_faulty_channel():
    result = full_result(channels=128)
    shown, folded = tables.quality_rows(result)
    assert [row.channel.label for row in shown] == ["emg_1", "emg_2", "emg_3", "emg_5", "emg_6"]
    assert len(folded) == 123
    shown, folded = tables.selection_rows(result.joints[1])
    assert [row.label for row in shown[:2]] == ["emg_5", "emg_6"]
    assert (len(shown), len(folded)) == (16, 112)
