"""The `train` command that `msafe inspect` suggests, once it has been seen to load the file."""

import re
import shlex
from pathlib import Path

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_trainer.recordings.clocks.track import cut_trials, read_track
from msafe_trainer.recordings.columns.label_columns import CLASS_FIELD, name_field
from msafe_trainer.recordings.columns.naming import find_emg
from msafe_trainer.recordings.content.choices import label_key, parse_grasps
from msafe_trainer.recordings.content.labels import listed
from msafe_trainer.recordings.content.options import ReadOptions
from msafe_trainer.recordings.content.source import Source
from msafe_trainer.recordings.gestures.guessing import Cue, guess_poses
from msafe_trainer.recordings.gestures.holding import NONE, coded, held
from msafe_trainer.recordings.gestures.movement import levels
from msafe_trainer.recordings.gestures.poses import GRIP, MIDDLE
from msafe_trainer.recordings.loading import from_sources, main_stream
from msafe_trainer.recordings.suggestion import (
    NINAPRO_INDEX,
    VELOCITY,
    guess_options,
    train_command,
)

# Stands in for an unknown rate, so that everything else can still be checked.
_ANY_RATE_HZ = 1000.0
_SHORTEST_S = 8.0


def suggest(
    source: Source, cues: list[Cue], given: ReadOptions, problems: list[str]
) -> tuple[str | None, str]:
    """The command, if the file alone can train, and the advice. Adds to `problems`."""
    gestures = [cue for cue in cues if not cue.counts_rounds]
    try:
        options = guess_options(source, given)
        marked = any(c.role == "joint" for stream in source.streams for c in stream.channels)
        if gestures and not (options.joints or marked):
            options = _with_poses(options, gestures)
        main = main_stream(source)
        has_rate = options.rate_hz or main.declared_hz or (main.stamps and options.time != "none")
        trial = options if has_rate else options.model_copy(update={"rate_hz": _ANY_RATE_HZ})
        recording = from_sources([source], trial)
    except MsafeError as error:
        problems.append(str(error))
        return None, "\n".join([*_hints(cues, given), "It cannot be trained on as it is."])
    # Notes that give seconds or hertz would be wrong at a made-up rate.
    problems += [n for n in recording.notes if has_rate or not re.search(r"\d (s|Hz)\b", n)]
    problems += [f"{label} may be movement: it {why}" for label, why in recording.movement_like]
    words = train_command(source.path, options, bool(recording.grasps))
    if has_rate and recording.duration_s < _SHORTEST_S:
        problems.append(
            f"at {recording.duration_s:.1f} s it is too short to train on by itself; give `train` "
            "several such files, a minute or more in all"
        )
    needs, hints = [], [*_hints(cues, options), *_index_alone(source, gestures, options)]
    if not has_rate:
        problems.append("it has no time column and states no rate")
        words[-2:-2] = ["--rate", "HZ"]
        needs.append("its sampling rate")
    if not recording.joints and (label := name_field(Path(source.path).name, CLASS_FIELD)):
        words[3:3] = ["OTHER_GESTURES..."]
        words[-2:-2] = ["--labels", CLASS_FIELD, "--pose", f"{label}:JOINT=X", "--pose", "..."]
        needs.append("the other gestures' files, and a pose for each number after C in their names")
    elif not recording.joints:
        words[3:3] = ["MOVEMENT_FILE"]
        words[-2:-2] = ["--joint", "COLUMN"]
        needs.append("a joint's position, which no column here seems to hold")
        hints.append("If each file is one gesture, give them all, with --labels file and --pose.")
    grips = {pose.get(GRIP) for pose in recording.poses.values()}
    if grips >= {0, MIDDLE, 1} and not recording.grasps:
        hints.append(f"For a hand that will be worn, add {shlex.join(VELOCITY)}.")
    guessed = "columns and poses" if options.poses != given.poses else "columns"
    check = f" (the {guessed} are a guess; check them)" if options != given else ""
    if needs:
        last = f"To train, supply {' and '.join(needs)}{check}:\n  {shlex.join(words)}"
        return None, "\n".join([*hints, last])
    return shlex.join(words), "\n".join([*hints, f"To train{check}:"])


def _with_poses(options: ReadOptions, cues: list[Cue]) -> ReadOptions:
    names = ((cue, (cue.word, str(cue.column.channel.number))) for cue in cues)
    cue = next((cue for cue, words in names if options.labels in (None, *words)), None)
    if cue is None:
        return options
    options = options.model_copy(update={"labels": options.labels or cue.word})
    if options.poses:
        return options
    poses, grasps = guess_poses(cue.labels, _levels(cue, options))
    if options.grasps:
        given = set(map(label_key, parse_grasps(options.grasps)))
        poses = tuple(w for w in poses if label_key(w.rpartition(":")[0]) not in given)
    return options.model_copy(update={"poses": poses, "grasps": options.grasps or grasps})


def _levels(cue: Cue, options: ReadOptions) -> dict[str, float]:
    """The muscles' activity under each label; nothing if the EMG cannot be read."""
    source = cue.column.source
    try:
        track = read_track(find_emg(source, options.emg, [cue.column])[0], options, _ANY_RATE_HZ)
        spans, _ = cut_trials(track, range(len(track.values)), keep_short=False, hold=True)
        labels = held(cue.column, source, track, spans, options.offset_s)
    except MsafeError:
        return {}
    found = levels([span.emg for span in spans], labels.codes, track.clock.rate_hz) if spans else {}
    return {labels.names[code]: level for code, level in found.items() if code != NONE}


def _hints(cues: list[Cue], options: ReadOptions) -> list[str]:
    hints = []
    if cue := next((cue for cue in cues if not cue.counts_rounds), None):
        hints.append(f"{cue.word} looks like gesture labels: {listed(cue.labels)}.")
        if not options.labels:
            poses, grasps = guess_poses(cue.labels, _levels(cue, options))
            words = ReadOptions(labels=cue.word, poses=poses, grasps=grasps).words()
            words += VELOCITY * bool(grasps)
            hints.append(f"To train on those in place of a joint, give poses: {shlex.join(words)}")
    if cue := next((cue for cue in cues if cue.counts_rounds), None):
        parts = (shlex.quote(f"{cue.word}{sign}{cue.labels[-1]}") for sign in ("!=", "="))
        hints.append(
            "To keep a test part, train with --where {} and evaluate with --where {}.".format(
                *parts
            )
        )
    elif hints:
        hints.append("To keep a test part, train with --span :75% and evaluate with --span 75%:")
    return hints


def _index_alone(source: Source, cues: list[Cue], options: ReadOptions) -> list[str]:
    """NinaPro's exercise of twelve finger movements starts with the index finger's two."""
    fingers = "NinaPro" in source.format and cues and cues[0].labels == tuple(map(str, range(13)))
    if not fingers or options.joints != (NINAPRO_INDEX,) or options.span or options.where:
        return []
    rate_hz = options.rate_hz or cues[0].column.stream.declared_hz
    (codes,) = coded(cues[0].column).codes
    last, following = np.flatnonzero(codes == 2)[-1], np.flatnonzero(codes > 2)[0]
    if not rate_hz or last > following:
        return []
    return [
        "Only movements 1 and 2 are the index finger's. For a closer model of those alone, add "
        f"--span :{(last + following) / 2 / rate_hz:.0f}"
    ]
