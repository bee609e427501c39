import hashlib
from pathlib import Path

import msgpack
import pytest

from msafe_protocol.errors import MsafeError
from msafe_protocol.modelfile import decode_model, encode_model, load_model, save_model

GOLDEN = Path(__file__).parents[2] / "protocol/vectors/model-v1.msafe"


def resealed(change):
    """The golden file with its model changed, under a checksum that matches."""
    envelope = msgpack.unpackb(GOLDEN.read_bytes())
    model = msgpack.unpackb(envelope["model"])
    change(model)
    body = msgpack.packb(model)
    return msgpack.packb(envelope | {"model": body, "sha256": hashlib.sha256(body).digest()})


def test_the_golden_model_opens_whole(tmp_path):
    save_model(load_model(GOLDEN), tmp_path / "copy")
    assert (tmp_path / "copy").read_bytes() == GOLDEN.read_bytes()


def test_a_file_cut_anywhere_is_refused():
    content = GOLDEN.read_bytes()
    for length in range(1, len(content)):
        with pytest.raises(MsafeError, match="cut short"):
            decode_model(content[:length])


def test_any_changed_byte_is_refused():
    content = GOLDEN.read_bytes()
    for place, byte in enumerate(content):
        with pytest.raises(MsafeError, match=r"altered|cut short|not an msafe model|newer"):
            decode_model(content[:place] + bytes([byte ^ 0x10]) + content[place + 1 :])


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (b"", "is empty"),
        (b"time,emg_1\n0,1\n", "not an msafe model"),
        (GOLDEN.read_bytes() + b"\n", "altered"),
        (msgpack.packb({"format": "msafe-model", "version": 4}), "version 4.*Upgrade"),
        (resealed(lambda model: model.update(window_s=float("nan"))), "window_s"),
        (resealed(lambda model: model["joints"][0].update(high=-1e9)), "low must be below high"),
        (resealed(lambda model: model["sensors"].pop()), "unknown sensor"),
    ],
    ids=["empty", "csv", "longer", "newer", "nan", "range", "sensor"],
)
def test_the_reason_is_given(content, reason):
    with pytest.raises(MsafeError, match=reason):
        decode_model(content)


def test_a_failed_save_leaves_nothing_behind(tmp_path):
    model = load_model(GOLDEN)
    (tmp_path / "taken").mkdir()
    with pytest.raises(MsafeError, match="taken"):
        save_model(model, tmp_path / "taken")
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]
    assert decode_model(encode_model(model)) == model
