import pytest

from msafe_protocol import MsafeError
from msafe_runtime.safety.origins import Offer, Origin, SourceLock


def offer(source_id, started, host="lab"):
    return Offer(Origin(source_id, host), f"uid {started}", started)


@pytest.mark.parametrize("stranger", [offer("b", 2), offer("", 2), offer("a", 2, "next door")])
def test_only_the_same_device_may_come_back(stranger):
    source_lock, again = SourceLock(origin=Origin("a", "lab")), offer("a", 3)
    assert source_lock.choose("s", [stranger], None) is None
    assert source_lock.choose("s", [stranger, again], None) == again
    assert source_lock.others == [str(stranger.origin)]
    assert SourceLock("b", source_lock.origin).choose("s", [again, offer("b", 4)], None) == offer(
        "b", 4
    )


@pytest.mark.parametrize("source_id", ["a", ""])
def test_a_hung_source_gives_way_to_its_one_copy(source_id):
    hung, copy, third = (offer(source_id, started) for started in (1, 2, 3))
    source_lock = SourceLock(origin=hung.origin)
    assert source_lock.choose("s", [hung, copy], hung) == copy
    for offers, silent in (([hung, copy, third], hung), ([hung, copy], copy), ([hung, copy], None)):
        with pytest.raises(MsafeError, match="more than one"):
            source_lock.choose("s", offers, silent)


def test_without_ids_a_source_that_ran_beside_ours_is_another_device():
    ours, beside = offer("", 1), offer("", 2)
    source_lock = SourceLock(origin=ours.origin)
    source_lock.note_beside([ours, beside], ours)
    assert source_lock.choose("s", [beside], None) == beside
    source_lock.note_beside([ours, beside], ours)
    assert source_lock.choose("s", [beside], None) is None
    assert source_lock.choose("s", [beside, offer("", 3)], None) == offer("", 3)
