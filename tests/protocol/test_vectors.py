"""The golden vectors, against msafe and against decoders that know only protocol/MODEL.md."""

import hashlib
import json
import math
import re
from pathlib import Path

import msgpack
import numpy as np
import pytest
from scipy import interpolate, signal, special

from msafe_protocol import Command, MsafeError, Status, load_model
from msafe_protocol.wire import Feedback, Reply, Request
from msafe_runtime.law.pipeline import Pipeline
from msafe_runtime.law.position import PositionLaw
from support.bench import Bench, trace

PROTOCOL = Path(__file__).parents[2] / "protocol"
PAGES = "SPEC.md", "MODEL.md", "HISTORY.md"
SPEC = "".join((PROTOCOL / name).read_text(encoding="utf-8") for name in PAGES)
WIRE = json.loads((PROTOCOL / "vectors/wire-v1.json").read_text())
REMOTE = json.loads((PROTOCOL / "vectors/wire-v1-remote.json").read_text())
MESSAGES = {kind.topic.decode(): kind for kind in (Command, Status, Feedback, Request, Reply)}
MODELS = {version: PROTOCOL / f"vectors/model-v{version}.msafe" for version in (1, 2)}
VELOCITY = PROTOCOL / "vectors/model-v3.msafe"
DECODINGS = [(1, "steps-v1", ()), (2, "steps-v2", ()), (2, "steps-v2-lost", range(101, 201))]


def table(name):
    return np.loadtxt(PROTOCOL / f"vectors/{name}.csv", delimiter=",", skiprows=1)


SAMPLES = table("samples-v1")


@pytest.mark.parametrize(
    "vector", WIRE["messages"] + REMOTE["messages"], ids=lambda vector: vector["topic"]
)
def test_wire_messages(vector):
    frame = bytes.fromhex(vector["frame"])
    message = MESSAGES[vector["topic"]].from_frame(frame)
    assert message.model_dump(exclude_unset=True) == vector["map"]
    assert frame == vector["topic"].encode() + b" " + msgpack.packb(vector["map"])


@pytest.mark.parametrize("vector", WIRE["dropped"], ids=lambda vector: vector["why"])
def test_frames_to_drop(vector):
    with pytest.raises(MsafeError):
        Feedback.from_frame(bytes.fromhex(vector["frame"]))


def test_the_specification_names_every_key():
    for kind in (*MESSAGES.values(), type(load_model(MODELS[2])), type(load_model(VELOCITY))):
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


def test_velocity_control_gives_the_golden_steps():
    model, steps = load_model(VELOCITY), table("steps-v3")
    pipeline, got = Pipeline(model, 300.0), []
    for samples, lost in zip(
        np.split(table("samples-v3"), [2100, 2400]), (None, 1, None), strict=True
    ):
        pipeline.law.lose(lost)
        velocity, position, grasps = pipeline.move(columns := pipeline.conditioner.process(samples))
        motion = np.stack([velocity, position], axis=2).reshape(-1, 4)
        got.append(np.column_stack([columns, motion, [*map(model.grasps.index, grasps)]]))
    np.testing.assert_allclose(np.vstack(got), steps, atol=1e-6)
    assert np.ptp(steps[:, [10, 12, 13]], axis=0).min() > 0.5


def probabilities_and_kernels(model, steps):
    """Steps 1 to 3 of velocity control, for three sensors at 300 Hz, and what is unfamiliar."""
    y, (low, high) = table("samples-v3"), model["conditioning"]["band_hz"]
    y = section(section(y, "high", low, 300, 0.5**0.5), "low", high, 300, 0.5**0.5)
    for hz in model["conditioning"]["notch_hz"]:
        y = section(y, "notch", hz, 300, hz / 4)
    upper, i, j = section(y, "high", low * (high / low) ** 0.7, 300, 0.5**0.5), [0, 0, 1], [1, 2, 2]
    pairs = np.sign(y[:, i] * y[:, j]) * abs(y[:, i] * y[:, j]) ** 0.5
    x = np.hstack([abs(y), abs(upper), pairs]).reshape(-1, 3, 9).mean(axis=1)
    np.testing.assert_allclose(x, steps[:, :9], atol=1e-6)

    scale = np.array([sensor["scale"] for sensor in model["sensors"]])
    x, keep, lost = (
        x / [*scale, *scale, *(scale[i] * scale[j]) ** 0.5],
        np.ones_like(x),
        [1, 4, 6, 8],
    )
    x[700:800, lost] = x[699, lost]
    keep[700:, lost] = np.interp(np.arange(701, len(x) + 1), [700, 720, 800, 820], [1, 0, 0, 1])[
        :, None
    ]
    floor = np.repeat([model["floor"], 0], [6, 3])
    a = [followed(x + floor, seconds, 100) for seconds in model["amplitude_s"]]
    h = [keep[:, :6] * np.log(own[:, :6]) for own in a]
    h = np.hstack(
        [*h, keep[:, 6:] * a[-1][:, 6:] / (a[-1][:, i] * a[-1][:, j]) ** 0.5, 1 - keep[:, :3]]
    )
    for layer in map(matrix, model["layers"]):
        h = np.maximum(outputs := h @ layer[:-1] + layer[-1], 0)
    x, keep = x[:, :3], keep[:, :3]
    d, shares = np.log(a[-1][:, None, :3]) - matrix(model["familiar"]), keep / keep.sum(1)[:, None]
    distance = np.vecdot(d**2, shares[:, None]) - 0.9 * np.vecdot(d, shares[:, None]) ** 2

    x = keep * x + (1 - keep) * (x @ matrix(model["imputation"]).T)
    u, weights = np.polynomial.legendre.leggauss(3)
    tau, weights = ((np.arange(100)[:, None] + (u + 1) / 2) / 100).ravel(), np.tile(weights, 100)
    lags = np.arange(len(x))[:, None] - model["window_s"] * 100 * tau
    windows = interpolate.make_interp_spline(range(len(x)), x, 1)(lags)
    integrals = np.einsum("tpk,jp->tkj", windows, cubic_multiscale(tau, 1) * weights / 200)
    design = np.column_stack([integrals.reshape(len(x), -1), np.ones(len(x))])
    kernels = [design @ matrix(gesture["kernels"]).T for gesture in model["gestures"]]
    return (
        special.softmax(outputs, axis=1)[:, 1:],
        kernels,
        distance.min(axis=1) > model["radius"] ** 2,
    )


def test_the_specification_is_enough_to_decode_velocity_control():
    file, steps = msgpack.unpackb(VELOCITY.read_bytes()), table("steps-v3")
    model = msgpack.unpackb(file["model"])
    assert (file["version"], model["control"]) == (3, "velocity")
    taught, gestures, rest = (
        model["taught"],
        model["gestures"],
        [j["rest"] for j in model["joints"]],
    )
    assert [(m["joint"], m["direction"]) for m in taught] == [
        ("grip", 1),
        ("grip", -1),
        ("wrist", 1),
    ]
    chances, kernels, far = probabilities_and_kernels(model, steps)
    makes = np.array([[m in g["movements"] for m in range(3)] for g in gestures])
    of_grasp = np.array([[g["grasp"] == name for name in ("power", "key")] for g in gestures])
    threshold, z, (p, e), votes = (
        [m["threshold"] for m in taught],
        np.array(rest),
        np.zeros((2, 3)),
        0,
    )
    t, unfamiliar, h, o, unlikely, grasp, guarded = 1, False, 0, 0, 0, 0, 0
    assert not steps[:34, [9, 11]].any()
    for k in range(34, len(steps)):
        unfamiliar = far[k] if (k + 1) % 4 == 0 else unfamiliar
        t = np.clip(t + (-1 / 50 if unfamiliar else 1 / 25), 0, 1)
        values = np.zeros(makes.shape)
        values[makes] = np.concatenate([own[k] for own in kernels])
        effort = chances[k] @ values / (chances[k] @ makes)
        p = p + (1 - math.exp(-1 / 4)) * (chances[k] @ makes - p)
        g = t * np.minimum((p - 0.7) / 0.25, 1)
        e = np.where(p > 0.7, np.minimum(e + g / 15, g), 0)
        v = np.array([(e * 0.8 * np.maximum(effort - threshold, 0) ** 1.4) @ [1, -1, 0], 0])
        d = rest[1] + min(effort[2], 1.1) * (effort[2] > threshold[2]) * (1 - rest[1]) - z[1]
        unlikely = unlikely + 1 if p[2] < 0.3 else 0
        v[1] = e[2] * (0.6 * d + 4 * shrink(d, 0.15))
        if unlikely >= 20 and abs(rest[1] - z[1]) >= 0.002:
            v[1] = 4 * t * (rest[1] - z[1])
        votes *= 1 - 1 / 50
        if v[0] > 0 and z[0] < 0.28:
            votes += v[0] * chances[k] @ of_grasp
            grasp = votes.argmax()
        if v[0] >= 0:
            o, h = o * (1 - 1 / 30), min(h + (v[0] + 0.005 * (z[0] > rest[0] + 0.01)) / 100, 0.05)
        elif (o := o + e[1] / 100) < 0.3 and h > 0.01:
            v[0], guarded = 0, guarded + 1
        else:
            h = max(h + v[0] / 100, 0)
        v = np.clip(v.clip(-2, 2), -100 * z, 100 * (1 - z))
        z = z + v / 100
        np.testing.assert_allclose([v[0], z[0], v[1], z[1], grasp], steps[k, 9:], atol=1e-6)
    assert guarded > 20
