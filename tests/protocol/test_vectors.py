"""The golden vectors, against msafe and against a decoder that knows only protocol/SPEC.md."""

import hashlib
import json
import math
import re
from pathlib import Path

import msgpack
import numpy as np
import pytest
from scipy import interpolate, signal

from msafe_protocol import Command, MsafeError, Status, load_model
from msafe_protocol.wire import Feedback
from msafe_runtime.law.position import PositionLaw
from support.bench import Bench, trace

PROTOCOL = Path(__file__).parents[2] / "protocol"
SPEC = (PROTOCOL / "SPEC.md").read_text(encoding="utf-8")
WIRE = json.loads((PROTOCOL / "vectors/wire-v1.json").read_text())
MODELS = {version: PROTOCOL / f"vectors/model-v{version}.msafe" for version in (1, 2)}
DECODINGS = [(1, "steps-v1", ()), (2, "steps-v2", ()), (2, "steps-v2-lost", range(101, 201))]


def table(name):
    return np.loadtxt(PROTOCOL / f"vectors/{name}.csv", delimiter=",", skiprows=1)


SAMPLES = table("samples-v1")


@pytest.mark.parametrize("vector", WIRE["messages"], ids=lambda vector: vector["topic"])
def test_wire_messages(vector):
    frame = bytes.fromhex(vector["frame"])
    message = {"vel": Command, "status": Status, "pos": Feedback}[vector["topic"]].from_frame(frame)
    assert message.model_dump(exclude_unset=True) == vector["map"]
    assert frame == vector["topic"].encode() + b" " + msgpack.packb(vector["map"])


@pytest.mark.parametrize("vector", WIRE["dropped"], ids=lambda vector: vector["why"])
def test_frames_to_drop(vector):
    with pytest.raises(MsafeError):
        Feedback.from_frame(bytes.fromhex(vector["frame"]))


def test_the_specification_names_every_key():
    for kind in (Command, Status, Feedback, type(load_model(MODELS[2]))):
        schema = kind.model_json_schema()
        for part in (schema, *schema.get("$defs", {}).values()):
            assert [key for key in part.get("properties", []) if f"`{key}`" not in SPEC] == []


@pytest.mark.parametrize("version", MODELS)
def test_the_controller_decodes_the_golden_model(version):
    outputs = Bench(load_model(MODELS[version])).play(np.insert(SAMPLES, 1, 0, axis=1))
    got = [trace(outputs, f, j) for j in outputs[0].velocity for f in ("velocity", "position")]
    np.testing.assert_allclose(np.transpose(got), table(f"steps-v{version}")[:, 2:], atol=1e-6)


@pytest.mark.parametrize(("version", "name", "lost"), DECODINGS)
def test_the_decoder_gives_the_golden_steps(version, name, lost):
    decoder, steps = PositionLaw(load_model(MODELS[version]), 100.0), table(name)
    before = np.vstack([np.full_like(steps[0, 3::2], 0.4), steps[:-1, 3::2]])
    for number, (step, position) in enumerate(zip(steps, before, strict=True), 1):
        decoder.lose(1 if number in lost else None)
        np.testing.assert_allclose(decoder.step(step[:2], position), step[2::2], atol=2e-5)


def section(x, kind, hz, rate_hz, q):
    w = 2 * rate_hz * math.tan(math.pi * hz / rate_hz)
    numerator = {"low": [w * w], "high": [1, 0, 0], "notch": [1, 0, w * w]}[kind]
    b, a = signal.bilinear(numerator, [1, w / q, w * w], rate_hz)
    return signal.lfilter(b, a, x, axis=0, zi=np.outer(signal.lfilter_zi(b, a), x[0]))[0]


def cubic_multiscale(x, levels):
    rows = re.findall(r"^\| [1-4] \| (.+) \| (.+) \|$", SPEC.replace("−", "-"), re.MULTILINE)
    wavelets = [[np.polynomial.Polynomial(json.loads(f"[{h}]")) / 48 for h in row] for row in rows]
    functions = [interpolate.lagrange(np.arange(1, 5) / 5, unit)(x) for unit in np.eye(4)]
    for y in (2**m * x - s for m in range(levels) for s in range(2**m)):
        functions += [np.where(y < 0.5, a(y), b(y)) * ((y > 0) & (y < 1)) for a, b in wavelets]
    return np.array(functions)


def shrink(x, width):
    return x - np.clip(x, -width, width)


def matrix(stored):
    return np.frombuffer(stored["values"], "<f4").reshape(stored["rows"], stored["columns"])


def followed(x, seconds, rate):
    y = np.zeros((len(x) + 1, x.shape[1]))
    for k, row in enumerate(x, 1):
        y[k] = y[k - 1] + max(1 - math.exp(-1 / (seconds * rate)), 1 / k) * (row - y[k - 1])
    return y[1:]


def pattern_stage(pattern, x, keep, rate):
    """Per joint: what each step adds to the position functions' weights, y₀, and the trust."""
    a = [np.log(followed(x + pattern["floor"], s, rate)) for s in pattern["amplitude_s"]]
    h = np.hstack([*(keep * a), 1 - keep])
    for layer in map(matrix, pattern["layers"]):
        outputs = h @ layer[:-1] + layer[-1]
        h = np.maximum(outputs, 0)
    poses, speeds = np.split(outputs, 2, axis=1)
    assert outputs.std(axis=0).min() > 0.05
    both = shrink(poses, pattern["dead_zone"]), speeds
    y = np.array([followed(output, s, rate) for output in both for s in pattern["smooth_s"]])
    trust, unfamiliar = [1.0], False
    for k, (slow, kept) in enumerate(zip(a[-1], keep, strict=True), 1):
        if k % 4 == 0:
            d, shares = slow - matrix(pattern["familiar"]), kept / max(kept.sum(), 1)
            unfamiliar = (d**2 @ shares - 0.9 * (d @ shares) ** 2 > pattern["radius"] ** 2).all()
        trust.append(np.clip(trust[-1] + (-1 / 0.5 if unfamiliar else 1 / 0.25) / rate, 0, 1))
    assert min(trust) < 0.8
    weights = map(matrix, pattern["weights"])
    return [(y[..., j].T @ c, y[0, :, j], np.array(trust[1:])) for j, c in enumerate(weights)]


def follow(joint, features, levels, splines, rate, stage=()):
    """features: (full windows, kernels, time functions). levels: (full windows, kernels)."""
    b = np.zeros((*features.shape[1:], splines(0).size))
    for dense, kernel in zip(b, joint["kernels"], strict=True):
        dense.flat[np.frombuffer(kernel["indices"], "<u2")] = np.frombuffer(kernel["values"], "<f4")
    weights = np.einsum("tkj,kjl->tl", features, b) + (joint["offset"] or 0)
    z, e, relax = joint["rest"], 0.0, joint["relax"]
    drives, pulls, trusts = weights @ splines(z), np.zeros(len(weights)), np.ones(len(weights))
    if stage:
        added, pulls, trusts = (part[-len(weights) :] for part in stage)
        weights, drives = weights + added, pulls
    steps = zip(weights, levels, drives, pulls, trusts, strict=True)
    for k, (weight, level, drive, pull, trust) in enumerate(steps, 1):
        v = shrink(weight @ splines(z), joint["dead_band"])
        if relax:
            engaged = abs(drive) > relax["threshold"] and (level > relax["quiet"]).any()
            e = np.clip(e + (1 / 0.08 if engaged else -1 / 2) / rate, 0, 1)
            g, d, band = min(2 * e, 1) * trust, z - joint["rest"], relax["band"]
            if relax["mode"] == "return":
                v = g * v - (1 - g) * (1.5 * shrink(d, band) + np.clip(4 * d, -band / 3, band / 3))
            else:
                effort = relax["effort_bias"] + pull + level @ relax["effort"]
                v *= g * np.clip(2 * (np.sign(v) * effort / relax["effort_threshold"] - 1), 0, 1)
        v = np.clip(v, -joint["max_speed"], joint["max_speed"]) * min(k / (0.2 * rate), 1)
        v = np.clip(v, -z * rate, (1 - z) * rate)
        z += v / rate
        yield v, z


@pytest.mark.parametrize(("version", "name", "lost"), DECODINGS)
def test_the_specification_is_enough_to_decode_the_golden_model(version, name, lost):
    file, steps = msgpack.unpackb(MODELS[version].read_bytes()), table(name)
    assert (file["format"], file["version"]) == ("msafe-model", version)
    assert hashlib.sha256(file["model"]).digest() == file["sha256"]
    model = msgpack.unpackb(file["model"])

    chain, x = model["conditioning"], SAMPLES
    for kind, hz in zip(("high", "low"), chain["band_hz"], strict=True):
        x = section(x, kind, hz, chain["rate_hz"], 0.5**0.5)
    for hz in chain["notch_hz"]:
        x = section(x, "notch", hz, chain["rate_hz"], hz / 4)
    length = round(chain["rate_hz"] / chain["step_hz"])
    rate = chain["rate_hz"] / length
    x = section(np.abs(x).reshape(-1, length, 2).mean(1), "low", chain["smooth_hz"], rate, 0.5)
    np.testing.assert_allclose(x, steps[:, :2], atol=1e-6)

    x = np.clip(x / [sensor["scale"] for sensor in model["sensors"]], 0, 1000)
    keep = np.ones_like(x)
    for k in range(2, len(x) + 1):
        keep[k - 1, 1] = np.clip(keep[k - 2, 1] + (-1 if k in lost else 1) / (0.2 * rate), 0, 1)
        x[k - 1, 1] = x[k - 2 if k in lost else k - 1, 1]
    stages = pattern_stage(model["pattern"], x, keep, rate) if version == 2 else [()] * 3
    x, span = keep * x ** model["compression"], model["window_s"] * rate
    # Gauss points on 100 equal pieces, whose edges include every node and every step's lag.
    u, weights = np.polynomial.legendre.leggauss(3)
    tau, weights = ((np.arange(100)[:, None] + (u + 1) / 2) / 100).ravel(), np.tile(weights, 100)
    full = np.arange(math.ceil(span), len(x))
    windows = interpolate.make_interp_spline(range(len(x)), x, 1)(full[:, None] - span * tau)
    features = np.einsum("tpk,jp->tkj", windows, cubic_multiscale(tau, 2) * weights / 200)
    levels = np.einsum("tpk,p->tk", windows, weights / 200)
    knots = np.pad(model["position_basis"]["nodes"], 3, mode="edge")
    splines = interpolate.BSpline(knots, np.eye(len(knots) - 4), 3)
    got = np.hstack(
        [
            list(follow(joint, features, levels, splines, rate, stage))
            for joint, stage in zip(model["joints"], stages, strict=True)
        ]
    )
    np.testing.assert_allclose(got, steps[full, 2:], atol=1e-6)
    assert not steps[: full[0], 2::2].any()
