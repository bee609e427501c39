"""Write the golden vectors of a format version. Those of a released version must never change.

So a file that exists is left alone: delete one that was never released to have it written again.
"""

import json
from itertools import combinations
from pathlib import Path

import numpy as np

import msafe
from msafe_protocol import modelfile, wire
from msafe_protocol.model import Conditioning, Sensor
from msafe_protocol.pattern import Matrix, Pattern
from msafe_protocol.position import Kernel, PositionJoint, PositionModel, Relax
from msafe_protocol.velocity import VelocityModel
from msafe_runtime.law.bases import multiscale_spec, spline_spec
from msafe_runtime.law.conditioning import Conditioner
from msafe_runtime.law.pipeline import Pipeline
from msafe_runtime.law.position import PositionLaw
from msafe_runtime.safety.health import measure_limits

HERE = Path(__file__).parent
LABELS = ("flexor", "extensor")
RATE_HZ = 300.0
LOST_STEPS = range(101, 201)
MUSCLES = {
    "rest": (0, 0, 0),
    "open": (0.1, 0.1, 1),
    "power": (1, 0.3, 0.1),
    "key": (0.5, 0.1, 0.3),
    "bend": (0.1, 1, 0.1),
    "open and bend": (0.1, 1, 1),
}
PLAYED = [
    *(("rest", 1, 0.5), ("open", 1, 1), ("key", 1, 0.9), ("power", 0.5, 0.4), ("rest", 1, 0.4)),
    *(("open", 1, 0.2), ("rest", 1, 0.6), ("bend", 0.6, 1), ("open and bend", 0.9, 1.5)),
    *(("power", 0.8, 1), ("bend", 0.7, 1), ("rest", 1, 1)),
]


def make_samples(random):
    """Counts of a 12-bit converter: each muscle contracts in turn, then both rest."""
    time = np.arange(round(4.5 * RATE_HZ))[:, None] / RATE_HZ
    amplitude = 5 + 300 * np.exp(-(((time - [0.7, 1.5]) / 0.25) ** 2))
    hum = 20 * np.sin(2 * np.pi * 50 * time)
    return np.round(2048 + hum + amplitude * random.standard_normal(amplitude.shape))


def make_model(samples, random):
    conditioning = Conditioning(
        kind="raw", rate_hz=RATE_HZ, band_hz=(20, 135), notch_hz=(50, 60), smooth_hz=12
    )

    def joint(name, mode):
        coefficients = random.standard_normal((2, 16, 6)) * (random.random((2, 16, 6)) < 0.3) / 20
        coefficients[:, :4] += np.array([3, -3])[:, None, None]
        relax = mode and Relax(
            mode=mode,
            quiet=(0.25, 0.3),
            threshold=0.2,
            band=0.05,
            effort=(1.0, -1.0),
            effort_bias=0.01,
            effort_threshold=0.1,
        )
        return PositionJoint(
            name=name,
            column=f"{name}_deg",
            low=-30.0,
            high=60.0,
            rest=0.4,
            max_speed=1.8,
            kernels=tuple(map(Kernel.from_dense, LABELS, coefficients.reshape(2, -1))),
            offset=(0.2, 0.1, 0.0, -0.1, -0.2, -0.3) if mode else (),
            dead_band=0.05 if mode else 0.0,
            relax=relax,
        )

    return PositionModel(
        channels=("flexor", "unused", "extensor"),
        conditioning=conditioning,
        compression=0.5,
        window_s=1 / 3,
        time_basis=multiscale_spec(2),
        position_basis=spline_spec(6),
        sensors=tuple(
            Sensor(label=label, scale=200.0, quiet=4.0, limits=limits)
            for label, limits in zip(LABELS, measure_limits([samples], conditioning), strict=True)
        ),
        joints=(joint("wrist", "return"), joint("grip", "hold"), joint("thumb", None)),
    )


def with_pattern(model, random):
    def matrix(values):
        rows, columns = np.shape(values)
        return Matrix(rows=rows, columns=columns, values=np.array(values, "<f4").tobytes())

    layers = [random.standard_normal(shape) / 2 for shape in ((9, 6), (7, 5), (6, 4))]
    # The logarithms lie about -2.5, and a ReLU that is never on would check nothing.
    layers[0][-1] = 2.5 * layers[0][:6].sum(axis=0) + 0.3
    layers[1][-1] = 0.3
    pattern = Pattern(
        amplitude_s=(0.04, 0.12, 0.35),
        floor=0.02,
        layers=tuple(map(matrix, layers)),
        dead_zone=0.03,
        smooth_s=(0.03, 0.2),
        weights=tuple(matrix(random.standard_normal((4, 6)) / 2) for _ in range(2)),
        familiar=matrix([[-3.0, -3.0], [-1.0, -2.8]]),
        radius=0.35,
        spare=(False, True),
    )
    return PositionModel(**dict(model) | {"joints": model.joints[:2], "pattern": pattern})


def decode(model, samples, lost_steps=()):
    conditioner = Conditioner(model.conditioning, RATE_HZ, len(LABELS))
    decoder = PositionLaw(model, conditioner.step_rate_hz)
    position = np.array([joint.rest for joint in model.joints])
    for step, envelope in enumerate(conditioner.process(samples), 1):
        decoder.lose(1 if step in lost_steps else None)
        velocity = np.array(decoder.step(envelope, position))
        position = np.clip(position + velocity / conditioner.step_rate_hz, 0, 1)
        yield [*envelope, *np.column_stack([velocity, position]).ravel()]


def gesture_samples(script, random):
    """Counts from three electrodes. script: (a gesture, effort, seconds) in turn."""
    lengths = [round(seconds * RATE_HZ) for *_, seconds in script]
    muscles = np.repeat(
        [np.multiply(MUSCLES[name], effort) for name, effort, _ in script], lengths, 0
    )
    sources = np.hypot(300 * muscles, 8) * random.standard_normal(muscles.shape)
    return np.round(2048 + sources + 0.2 * np.roll(sources, 1, axis=1)), lengths


def velocity_files(random):
    """The model is trained, since random weights would never open a gate."""
    taught = [*MUSCLES][1:] * 3
    script = [("rest", 1, 3), *((own, 1, 2) for name in taught for own in (name, "rest"))]
    emg, lengths = gesture_samples(script, random)
    poses = {"rest": {"grip": 0.5, "wrist": 0}, "open": {"grip": 0}, "bend": {"wrist": 1}}
    recording = msafe.from_arrays(
        *(emg, None, RATE_HZ),
        labels=np.repeat([name for name, *_ in script], lengths),
        poses=poses | {"open and bend": {"grip": 0, "wrist": 1}},
        grasps=["power", "key"],
    )
    model = msafe.train(recording, control="velocity", require="ch*").model
    model = VelocityModel(
        **{key: value for key, value in model if key not in ("training", "history")}
    )
    samples, _ = gesture_samples(PLAYED, random)
    pipeline, rows = Pipeline(model, RATE_HZ), []
    for step, columns in enumerate(pipeline.conditioner.process(samples), 1):
        pipeline.law.lose(1 if 700 < step <= 800 else None)
        velocity, position, (grasp,) = pipeline.move(columns[None])
        rows.append(
            [*columns, *np.vstack([velocity, position]).T.ravel(), model.grasps.index(grasp)]
        )
    outputs = [f"{j.name}_{what}" for j in model.joints for what in ("velocity", "position")]
    names = [*model.labels, *(f"{label}_upper" for label in model.labels)]
    names += map("_".join, combinations(model.labels, 2))
    return {
        "model-v3.msafe": modelfile.encode_model(model),
        "samples-v3.csv": table(model.labels, samples),
        "steps-v3.csv": table([*names, *outputs, "grasp"], rows),
    }


def wire_vectors():
    boot = "0123456789abcdef"
    common = {"boot": boot, "position": {"wrist": 0.5}, "ttl_ms": 150}
    messages = [
        wire.Command(seq=0, state="no_signal", velocity={"wrist": 0}, sample_time=None, **common),
        wire.Command(
            seq=70_000,
            state="active",
            velocity={"wrist": -0.25},
            sample_time=1234.5,
            activity={"flexor": 0.125},
            **common,
        ),
        wire.Status(
            boot=boot,
            state="bad_signal",
            reason="sensor flexor is flat",
            remedy="Check its lead and its amplifier.",
            uptime_s=700.0,
            model=wire.ModelStatus(path="model.msafe", sha256="0" * 64),
            joints={"wrist": wire.JointStatus(low=-30, high=60, rest=0.4, sensors=["flexor"])},
            stream=wire.StreamStatus(
                name="EMG", connected=True, channels=3, declared_rate_hz=300, measured_rate_hz=299.5
            ),
            sensors={"flexor": wire.SensorStatus(health="flat", activity=0.0)},
            latency=wire.LatencyStatus(median_ms=0.25, max_ms=1.0),
            feedback=wire.FeedbackStatus(source="zmq", fresh=True, received=35_000, dropped=1),
        ),
        wire.Feedback(position={"wrist": 0.75}),
    ]
    dropped = {
        "cut short": messages[-1].to_frame()[:-1],
        "not a map": b"pos \x01",
        "another version": wire.pack(b"pos", {"v": 2, "position": {"wrist": 0.75}}),
        "not finite": wire.pack(b"pos", {"v": 1, "position": {"wrist": float("nan")}}),
    }
    return {
        "messages": [
            {"topic": m.topic.decode(), "frame": m.to_frame().hex(), "map": m.model_dump()}
            for m in messages
        ],
        "dropped": [{"why": why, "frame": frame.hex()} for why, frame in dropped.items()],
    }


def table(header, rows):
    lines = [header, *([f"{value:.10g}" for value in row] for row in np.round(list(rows), 7))]
    return "".join(",".join(line) + "\n" for line in lines).encode()


def steps(model, samples, lost_steps=()):
    outputs = [f"{j.name}_{what}" for j in model.joints for what in ("velocity", "position")]
    return table([*LABELS, *outputs], decode(model, samples, lost_steps))


def main():
    random = np.random.default_rng(0)
    samples = make_samples(random)
    first = make_model(samples, random)
    second = with_pattern(first, random)
    files = {
        "wire-v1.json": (json.dumps(wire_vectors(), indent=1) + "\n").encode(),
        "samples-v1.csv": table(LABELS, samples),
        "model-v1.msafe": modelfile.encode_model(first),
        "model-v2.msafe": modelfile.encode_model(second),
        "steps-v1.csv": steps(first, samples),
        "steps-v2.csv": steps(second, samples),
        "steps-v2-lost.csv": steps(second, samples, LOST_STEPS),
    }
    files |= velocity_files(np.random.default_rng(3))
    for name, content in files.items():
        if not (HERE / name).exists():
            (HERE / name).write_bytes(content)


if __name__ == "__main__":
    main()
