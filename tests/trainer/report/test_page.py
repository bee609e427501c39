from dataclasses import replace

import pytest

from msafe_protocol.errors import MsafeError
from msafe_trainer.judging.evidence import (
    Budget,
    ChannelQuality,
    JointResult,
    Scores,
    TrainingResult,
)
from msafe_trainer.report.page import render_report, write_report
from support.browser import LAPTOP, PHONE, TABLET, chromium, overflows, visit
from support.models import small_model
from support.results import full_result


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture
def opened(browser, tmp_path):
    def open_report(result, size=LAPTOP):
        write_report(result, tmp_path / "report.html")
        return visit(browser, (tmp_path / "report.html").as_uri(), size)

    return open_report


def test_the_decision_fills_the_first_screen_and_the_evidence_follows(opened):
    with opened(full_result()) as page:
        assert page.locator("h1").inner_text() == "Keep 4 of 6 electrodes"
        assert "Fit to wear" in page.locator(".verdict").inner_text()
        finger = page.locator("#decision article").first
        assert finger.locator(".chips li").all_inner_texts() == ["emg_2", "emg_3"]
        assert finger.locator("tbody tr").all_inner_texts() == [
            "Free-run R²\t0.86\t−0.25",
            "Velocity R²\t0.71\t0.52",
            "Response delay\t110 ms\tn/a",
            "Drift at rest\t0.2% a minute\tn/a",
            "Crosstalk\t3.0%\tn/a",
        ]
        box = finger.bounding_box()
        assert box["y"] + box["height"] < LAPTOP[1]
        assert page.get_by_role("img", name="Kernel of").count() == 4
        assert page.get_by_role("img", name="Free-run position").count() == 2
        assert page.get_by_role("img", name="against electrodes").count() == 2
        assert page.locator("pre").inner_text() == full_result().command
        assert page.locator("script, .absent").count() == 0


def test_a_128_channel_report_fits_a_tablet_and_unfolds_by_keyboard(opened):
    with opened(full_result(channels=128), TABLET) as page:
        rows = page.locator("#quality tbody tr:visible")
        assert rows.count() == 5
        page.locator("#quality summary").press("Enter")
        assert rows.count() == 128
        assert not overflows(page)


def test_weak_movements_are_in_the_verdict_by_their_plain_names(opened):
    with opened(full_result()) as page:
        assert "wrist bent back: weak, and also moves" in page.locator(".verdict").inner_text()
        names = page.locator("#movements tbody th").all_inner_texts()
        assert names == ["finger closed", "wrist bent back"]


def test_no_table_is_cut_off_on_a_phone_and_each_cell_is_named(opened):
    with opened(full_result(channels=16), PHONE) as page:
        wide = "boxes => boxes.filter(box => box.scrollWidth > box.clientWidth).length"
        assert page.locator(".scroll").count() > 5
        assert page.locator(".scroll").evaluate_all(wide) == 0
        assert not overflows(page)
        named = "cell => getComputedStyle(cell, '::before').content"
        assert page.locator("#movements td").first.evaluate(named) == '"Reached"'


def test_labels_and_file_names_stay_text(opened):
    label = '"><img src=x onerror=alert(1)></svg>{{7*7}}' + "W" * 200
    name = "</title><script>wrist</script>\u202e"
    model = small_model()
    kernel = model.joints[0].kernels[0].model_copy(update={"sensor": label})
    model = small_model(
        channels=(label, "spare"),
        sensors=[model.sensors[0].model_copy(update={"label": label})],
        joints=[model.joints[0].model_copy(update={"name": name, "kernels": (kernel,)})],
        training={label: [{name: label}]},
    )
    joint = replace(
        full_result().joints[0],
        name=name,
        sensors=(label,),
        stages=({label: 1.0},),
        budgets=(Budget((label,), 0.5, 0.5),),
        substitutes={label: label},
        warnings=(label,),
    )
    quality = ChannelQuality(label, 1, 2, label)
    result = TrainingResult(model, (joint,), (quality,), (label,), f"{label} caf\udce9.csv")
    with opened(result, TABLET) as page:
        assert page.locator("script, img").count() == 0
        assert page.locator("h1 + .chips").inner_text() == label
        assert page.locator("h3").first.inner_text() == r"</title><script>wrist</script>\u202e"
        assert page.locator("pre").inner_text() == rf"{label} caf\udce9.csv"
        assert not overflows(page)


def test_a_warning_is_the_verdict_and_gives_its_cause():
    html = render_report(full_result(warnings=("it drifts: record more rest",)))
    assert "Not fit to wear" in html
    assert "<b>wrist:</b> it drifts: record more rest" in html
    assert "Fit to wear" not in html


def test_absent_parts_are_named_and_an_unscored_model_is_not_called_fit():
    model = small_model()
    bare = [joint.model_copy(update={"kernels": (), "offset": ()}) for joint in model.joints]
    joints = tuple(JointResult(joint.name, (), Scores(), Scores()) for joint in bare)
    html = render_report(TrainingResult(small_model(joints=bare), joints, ()))
    assert "Not checked for wear" in html
    assert html.count('class="absent"') == 8
    assert "None" not in html


def test_figures_from_the_training_rows_are_never_called_held_out():
    html = render_report(full_result(scores=Scores(), in_sample=Scores(0.93, 0.97)))
    assert "Not checked for wear" in html
    assert html.count("On training rows, not held out") == html.count("<b>0.97</b>") == 2
    assert html.count("these are the training rows") == 2
    assert ">Held out<" not in html


def test_a_channel_that_was_left_out_is_named():
    result = full_result()
    assert "Left out" not in render_report(result)
    html = render_report(replace(result, channels=result.channels[1:]))
    assert "Left out of this training: emg_1." in html


def test_the_same_result_gives_the_same_bytes():
    assert render_report(full_result()) == render_report(full_result())


def test_an_unwritable_path_is_a_clear_error(tmp_path):
    with pytest.raises(MsafeError, match=r"cannot write .*missing"):
        write_report(full_result(), tmp_path / "missing" / "report.html")
