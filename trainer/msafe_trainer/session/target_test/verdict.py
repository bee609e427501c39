"""How well a target test went, in a tone and a sentence."""

from collections import Counter

from msafe_runtime.motions import movement_name
from msafe_trainer.session.page.view import Banner
from msafe_trainer.session.target_test.scorecard import Assessment

# Of the targets, of the objects, and of the grasps: the worst share sets the tone.
GOOD, POOR = 0.9, 0.5


def verdict(results: Assessment) -> Banner:
    summary, objects = results.summary, results.objects
    title = f"{summary.reached} of {summary.attempted} targets reached"
    shares = {_hardest_movement(results): summary.completion_rate or 0.0}
    if objects.attempted:
        title += f", {objects.carried} of {objects.attempted} objects carried"
        trouble = "The grip did not stay closed." if objects.dropped else "Carrying took too long."
        shares[trouble] = objects.carried / objects.attempted
        if objects.grasped_first_time is not None:
            shares[_hardest_grasp(results)] = objects.grasped_first_time / objects.attempted
    if not results.complete:
        return Banner("pause", title)
    if not (troubles := [words for words, share in shares.items() if share < GOOD]):
        return Banner("good", title)
    remedy = " ".join([*troubles, "Practise or record more, then test again."])
    return Banner("warn" if min(shares.values()) >= POOR else "fault", title, remedy=remedy)


def _hardest_movement(results: Assessment) -> str:
    needed, missed = Counter[str](), Counter[str]()
    for each in results.attempts:
        for joint, start, goal in zip(results.joints, each.start, each.target, strict=False):
            if abs(goal - start) > each.width / 2:
                needed[name := movement_name(joint, goal - start)] += 1
                missed[name] += each.time_s is None
    if not needed:
        return "Targets were missed."
    worst = max(needed, key=lambda name: missed[name] / (needed[name] + 1))
    return f"Of the {needed[worst]} targets that needed {worst}, {missed[worst]} went unreached."


def _hardest_grasp(results: Assessment) -> str:
    taken = Counter((each.grasp, other) for each in results.carries for other in each.wrong_grasps)
    if not taken:
        return "The hand did not always close."
    wanted, made = max(taken, key=taken.__getitem__)
    return f"The {wanted} grasp was taken for {made}."
