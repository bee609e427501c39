import json
import math
from pathlib import Path

import numpy as np
import pytest

from msafe_protocol.errors import MsafeError
from msafe_runtime.cli import main
from msafe_trainer.session.monitor.watch import Watch
from msafe_trainer.session.rig.habits import TICK_S, Habits
from msafe_trainer.session.rig.wearer import Wearer
from msafe_trainer.session.target_test.live import results_view
from msafe_trainer.session.target_test.measures import Attempt, CarrySummary, Rules, Summary
from msafe_trainer.session.target_test.reaching import Reach, Target, lay_out
from msafe_trainer.session.target_test.scorecard import load_assessment
from msafe_trainer.session.target_test.steps import TargetTest
from support.session import RESTS, command, status

GOLDEN = Path(__file__).with_name("assessment-v1.json")


def attempt_along(stops, target, **rules):
    """Follow straight legs between (time, x, y) stops, in steps of 1 ms."""
    times, *places = np.transpose(stops)
    reach = Reach(target, Rules(**rules), 0.0, stops[0][1:])
    for now in np.arange(0.001, 30, 0.001).tolist():
        if attempt := reach.follow(now, [np.interp(now, times, place) for place in places]):
            return attempt, now
    raise AssertionError("the attempt never ended")


def test_a_straight_reach_is_timed_to_the_edge_without_the_dwell():
    attempt, ended = attempt_along([(0, 0.2, 0.5), (1, 0.8, 0.5)], Target((0.8, 0.5), 0.2))
    assert attempt.time_s == pytest.approx(5 / 6, abs=0.002)
    assert ended == pytest.approx(attempt.time_s + 1, abs=0.002)
    assert (attempt.overshoots, attempt.path_efficiency) == (0, pytest.approx(1))
    assert attempt.difficulty_bits == pytest.approx(2)


def test_passing_through_is_an_overshoot_and_lengthens_the_path():
    stops = [(0, 0.2, 0.5), (0.8, 1.0, 0.5), (1.3, 0.5, 0.5)]
    attempt, _ = attempt_along(stops, Target((0.5, 0.5), 0.2))
    assert (attempt.overshoots, attempt.time_s) == (1, pytest.approx(1.2, abs=0.002))
    assert attempt.path_efficiency == pytest.approx(0.4 / 1.2, abs=0.005)


def test_one_joint_after_the_other_is_less_efficient_than_both_together():
    stops = [(0, 0.1, 0.1), (1, 0.7, 0.1), (2, 0.7, 0.7)]
    attempt, _ = attempt_along(stops, Target((0.7, 0.7), 0.01))
    assert attempt.path_efficiency == pytest.approx(1 / math.sqrt(2), abs=0.005)


def test_a_joint_that_should_rest_must_also_be_in_the_target():
    attempt, ended = attempt_along([(0, 0.2, 0.5), (1, 0.8, 0.9)], Target((0.8, 0.5), 0.2))
    assert (attempt.time_s, attempt.path_efficiency, round(ended)) == (None, None, 15)


def test_a_dwell_begun_in_time_may_be_finished():
    attempt, ended = attempt_along([(0, 0, 0), (2, 1, 0)], Target((1, 0), 0.2), timeout_s=2)
    assert attempt.time_s < 2 < ended


def test_the_summary_averages_as_documented():
    def attempt(time_s, overshoots, efficiency):
        place = {"start": (0.2,), "target": (0.8,), "width": 0.2}
        return Attempt(**place, time_s=time_s, overshoots=overshoots, path_efficiency=efficiency)

    summary = Summary.of([attempt(1, 0, 1.0), attempt(4, 1, 0.5), attempt(None, 5, None)])
    assert list(summary.model_dump().values()) == pytest.approx([3, 2, 2 / 3, 2.5, 2, 0.75, 1.25])
    assert dict(Summary.of([attempt(None, 0, None)]).figures())["Throughput"] == "none"


@pytest.mark.parametrize("rests", [[0.4], [0.0, 1.0], [0.4, 0.5], [0.1, 0.5, 0.9, 0.3]])
def test_targets_are_reachable_and_cover_every_joint_and_side(rests):
    targets = lay_out(rests, Rules())
    assert len(targets) == 18
    assert targets == lay_out(rests, Rules()) != lay_out(rests, Rules(seed=1))
    assert not any(all(target.holds(rests)) for target in targets)
    for rest, centres in zip(rests, np.transpose([t.centre for t in targets]), strict=True):
        moved = centres[centres != rest]
        assert 0.12 <= moved.min() <= moved.max() <= 0.88
        assert ((moved < rest).any(), (moved > rest).any()) == (rest > 0.35, rest < 0.65)


def test_a_target_is_never_set_where_the_hand_already_is():
    target = Target((0.8, 0.5), 0.2)
    assert target.away_from([0.4, 0.5]) == target
    assert not all(target.away_from([0.78, 0.5]).holds([0.78, 0.5]))


class Bench:
    def __init__(self, **rules):
        self.watch, self.now = Watch("ipc://x"), 0.0
        self.test = TargetTest(self.watch, Rules(**rules), "2030-01-02T03:04:05+00:00", True)
        self.status = status()

    def run(self, seconds, position=None, state="active", **keys):
        for _ in range(round(seconds / TICK_S)):
            self.now += TICK_S
            self.watch.hear(self.now, state and command(position, state, **keys), self.status)
            self.test.advance(self.now)

    def begin(self):
        self.run(0.1)
        self.test.press("start", self.now)
        self.run(2.1)
        return dict(zip(RESTS, self.test.course.present.target.centre, strict=True))


def test_it_cannot_start_until_the_daemon_is_active():
    bench = Bench()
    bench.run(1, state="warming_up")
    bench.test.press("start", bench.now)
    assert bench.test.phase == "waiting"
    assert [button.label for button in bench.test.view().buttons] == ["Cancel"]


@pytest.mark.parametrize("fault", ["no_signal", None])
def test_a_hand_frozen_in_the_target_by_a_fault_does_not_score(fault):
    bench = Bench(targets=1)
    target = bench.begin()
    bench.run(0.5, target)
    bench.run(20, target, fault)
    assert (bench.test.results(), bench.test.view().banner.tone) == (None, "fault")
    bench.run(2.1)
    bench.run(1.1, target)
    results = bench.test.results()
    assert (results.complete, results.summary.reached, results.interruptions) == (True, 1, 1)


def test_a_target_that_always_trips_a_fault_is_missed():
    bench = Bench(targets=1)
    bench.begin()
    for _ in range(3):
        bench.run(0.1, state="bad_signal")
        bench.run(2.1)
    assert (bench.test.phase, bench.test.results().summary.completion_rate) == ("done", 0)


def test_a_pause_stops_the_clock_and_ending_early_is_recorded():
    bench = Bench(targets=2)
    target = bench.begin()
    bench.test.press("pause", bench.now)
    bench.run(20)
    bench.test.press("resume", bench.now)
    bench.run(2.5)
    bench.run(1.1, target)
    bench.test.press("pause", bench.now)
    bench.test.press("end", bench.now)
    results = bench.test.results()
    assert (bench.test.phase, results.complete, results.interruptions) == ("done", False, 0)
    assert results.summary.time_s == pytest.approx(0.5, abs=0.03)


def test_results_never_mix_two_models():
    bench = Bench(targets=2)
    bench.run(1.1, bench.begin())
    bench.status = status(model={"path": "new.msafe", "sha256": "1" * 64})
    bench.run(0.1)
    assert (bench.test.phase, bench.test.results().model) == ("done", "arm.msafe")
    assert "model changed" in bench.test.spoilt_by


@pytest.mark.parametrize(("gain", "reached"), [(0.6, 3), (0.0, 0)])
def test_the_simulated_wearer_corrects_for_a_weak_hand_but_cannot_move_a_dead_one(gain, reached):
    bench, wearer, rest = Bench(targets=3, timeout_s=4, relax_s=1), Wearer(), np.array([0.4, 0.5])
    bench.begin()
    while bench.test.phase != "done":
        hand = rest + gain * (wearer.tick(bench.now)[1][-1, :2] - rest)
        bench.run(TICK_S, dict(zip(RESTS, hand, strict=True)))
        wearer.see(bench.now, bench.test.sights())
    assert bench.test.results().summary.reached == reached
    assert all(each.time_s is None or each.time_s > 0.3 for each in bench.test.course.finished)


def test_a_locked_hand_is_not_timed():
    bench = Bench(targets=1)
    bench.run(20, bench.begin(), locked=True)
    assert (bench.test.results(), bench.test.view().banner.title) == (None, "Locked")


@pytest.mark.parametrize("habits", [Habits(), Habits(reaction_s=0.5), Habits(clumsiness=2.5)])
def test_the_simulated_wearer_steers_a_speed_and_carries_an_object(habits):
    """The hand's speed follows the simulated limb's stretch, beyond a dead zone."""
    bench, wearer, rest = Bench(targets=2, objects=1), Wearer(0, habits), np.array([0.4, 0.5])
    bench.status = steering()
    bench.begin()
    hand = rest
    while bench.test.phase != "done":
        stretch = wearer.tick(bench.now)[1][-1, :2] - rest
        hand = np.clip(hand + 1.5 * TICK_S * (stretch - stretch.clip(-0.05, 0.05)), 0, 1)
        bench.run(TICK_S, dict(zip(RESTS, hand, strict=True)))
        wearer.see(bench.now, bench.test.sights())
    assert [each.succeeded for each in bench.test.course.finished] == [True] * 3


def steering(**changes):
    joints = status().model_dump()["joints"]
    return status(joints={k: each | {"steered": True} for k, each in joints.items()}, **changes)


def at_an_object(grasps=(), steered=True):
    bench = Bench(targets=1, objects=1)
    bench.status = steering(grasps=list(grasps)) if steered else status()
    bench.run(3.2, bench.begin())

    def show(seconds, finger, wrist=0.5, grasp=None):
        bench.run(seconds, {"finger": finger, "wrist": wrist}, grasp=grasp)
        return bench.test.view().banner.title

    return bench, show


def test_an_object_is_picked_up_carried_held_and_let_go():
    bench, show = at_an_object()
    assert show(0.1, 0.4) == show(1, 0.7) == "Close on the object"
    assert bench.test.view().gauges[0].object == "offered"
    assert show(0.1, 0.9) == show(1.1, 0.85, 0.8) == show(0.5, 0.85, 0.2) == "Carry it"
    assert show(0.6, 0.85, 0.2) == show(2.5, 0.85) == "Hold on to it"
    assert bench.test.view().gauges[0].object == "held"
    assert show(0.6, 0.85) == show(1, 0.6) == "Let it go"
    show(0.1, 0.4)
    assert bench.test.results().figures()[-1] == ("Objects carried", "100% (1/1)")


@pytest.mark.parametrize(
    ("fingers", "outcome"),
    [
        ([0.4, 1.0, 0.89], ("dropped", "moving")),
        ([0.4, 0.8, 0.69], ("dropped", "moving")),
        ([0.4, *[1.0, 0.91] * 8], ("timed out", "moving")),
        ([0.4, *[0.7] * 16], ("timed out", "closing")),
    ],
)
def test_an_object_falls_when_the_grip_opens_from_its_tightest(fingers, outcome):
    bench, show = at_an_object()
    for finger in fingers:
        show(1, finger)
    (carry,) = bench.test.results().carries
    assert (carry.outcome, carry.stage) == outcome


def test_a_grip_that_follows_the_effort_may_ease_off_until_it_leaves_the_object():
    bench, show = at_an_object(steered=False)
    assert [show(0.1, finger) for finger in (0.4, 1.0, 0.66)][-1] == "Carry it"
    show(0.1, 0.64)
    assert bench.test.results().objects.dropped == 1


def test_a_wrong_grasp_must_be_opened_and_made_again():
    bench, show = at_an_object(["key", "power"])
    assert show(0.1, 0.4, grasp="power") == "Open the hand"
    assert show(0.1, 0.1, grasp="power") == "Close in the key grasp"
    assert show(0.1, 0.8, grasp="power") == show(0.1, 0.8, grasp="key") == "Open and try again"
    show(0.1, 0.1, grasp="power")
    assert show(0.1, 0.8, grasp="key") == "Carry it"
    show(0.1, 0.1, grasp="key")
    results = bench.test.results()
    assert (results.carries[0].wrong_grasps, results.objects.grasped_first_time) == (("power",), 0)
    assert "key grasp was taken for power" in results_view(results, Path("r")).banner.remedy


def test_wrong_grasps_cannot_go_on_for_ever():
    bench, show = at_an_object(["key", "power"])
    for finger in [0.1, 0.8] * 9:
        show(1, finger, grasp="power")
    assert bench.test.results().carries[0].outcome == "timed out"


@pytest.mark.parametrize(
    ("joints", "grasps", "targets", "objects"),
    [
        (["grip", "wrist"], [], 18, [None] * 4),
        (["grip"], ["a", "b", "c"], 18, [*"abcabc"]),
        (["wrist", "grip"], ["a", "b"], 1, [*"ab"]),
        (["wrist", "elbow"], [], 18, []),
    ],
)
def test_the_usual_objects_suit_the_hand(joints, grasps, targets, objects):
    bench, rests = Bench(targets=targets), dict.fromkeys(joints, 0.5)
    bench.status = status(rests, grasps=grasps)
    bench.run(0.1, rests)
    bench.test.press("start", bench.now)
    assert [task.grasp for task in bench.test.course.tasks[targets:]] == objects


def test_objects_without_a_grip_are_refused():
    bench, rests = Bench(objects=2), {"elbow": 0.5}
    bench.status = status(rests)
    bench.run(0.1, rests)
    with pytest.raises(MsafeError, match="needs a grip"):
        bench.test.press("start", bench.now)


@pytest.mark.parametrize(("reached", "tone"), [(18, "good"), (12, "warn"), (7, "fault")])
def test_only_a_good_result_is_green_and_a_poor_one_names_the_movement(reached, tone):
    results = load_assessment(GOLDEN)
    hit, miss = (
        Attempt(start=(0.4, 0.5), target=to, width=0.2, time_s=s, overshoots=0, path_efficiency=s)
        for to, s in (((0.8, 0.5), 1), ((0.1, 0.5), None))
    )
    attempts = [hit] * reached + [miss] * (18 - reached)
    update = {"attempts": attempts, "summary": Summary.of(attempts), "complete": True}
    banner = results_view(results.model_copy(update=update), Path("r")).banner
    assert (banner.tone, "finger open" in banner.remedy) == (tone, reached < 18)


def test_the_second_version_of_the_results_file_still_reads(capsys):
    path = GOLDEN.with_name("assessment-v2.json")
    results = load_assessment(path)
    assert results.to_json() == path.read_bytes()
    assert results.objects == CarrySummary.of(results.carries)
    assert main(["assess", "--show", str(path)]) == 0
    assert "Right grasp first time 100% (2/2)" in capsys.readouterr().out


def test_the_first_version_of_the_results_file_still_reads(capsys):
    results = load_assessment(GOLDEN)
    assert results.to_json() == GOLDEN.read_bytes()
    assert results.summary.model_dump() == pytest.approx(Summary.of(results.attempts).model_dump())
    assert main(["assess", "--show", str(GOLDEN)]) == 0
    assert "50% (1/2)" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text[:200], "not a whole results file"),
        (lambda text: "[]", "not a whole results file"),
        (lambda text: json.dumps(json.loads(text) | {"version": 3}), "Upgrade"),
        (lambda text: json.dumps(json.loads(text) | {"attempts": 3}), "damaged: attempts"),
    ],
)
def test_a_bad_results_file_is_refused_with_the_cause(tmp_path, change, cause):
    file = tmp_path / "results.json"
    file.write_text(change(GOLDEN.read_text()))
    with pytest.raises(MsafeError, match=cause):
        load_assessment(file)
