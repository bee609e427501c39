"""Build one recording from the columns chosen in each file."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from msafe_protocol.errors import MsafeError
from msafe_trainer.recordings.clocks.alignment import align
from msafe_trainer.recordings.clocks.timing import differ
from msafe_trainer.recordings.clocks.track import Span, Track, cut_trials, read_track
from msafe_trainer.recordings.columns.pairing import Pairing
from msafe_trainer.recordings.content.limits import MAX_EMG_CHANNELS
from msafe_trainer.recordings.content.options import ReadOptions
from msafe_trainer.recordings.content.source import Source
from msafe_trainer.recordings.gestures.cued import cued_grasps, with_cued_grasps
from msafe_trainer.recordings.gestures.holding import held
from msafe_trainer.recordings.gestures.movement import posed
from msafe_trainer.recordings.gestures.selecting import select
from msafe_trainer.recordings.recording import Recording, Trial
from msafe_trainer.recordings.repeats import repeated_channels
from msafe_trainer.recordings.request import Request
from msafe_trainer.recordings.screening import judge, movement_like, screen, without_stuck
from msafe_trainer.recordings.synchrony import movement_lag_s


def assemble(files: Sequence[Pairing], request: Request, options: ReadOptions) -> Recording:
    """Each file's `emg` holds the request's labels, in that order."""
    if len(request.labels) > MAX_EMG_CHANNELS:
        raise MsafeError(
            f"{len(request.labels):,} EMG channels are chosen, and the limit is "
            f"{MAX_EMG_CHANNELS:,}. Choose fewer with --emg"
        )
    files, tracks = _tracks(files, request, options)
    rate_hz = tracks[0].clock.rate_hz
    verdicts = judge(tracks)
    kept, notes = screen(tracks, verdicts, request)

    trials: list[Trial] = []
    labelled, of_files = [], []
    for file, track in zip(files, tracks, strict=True):
        if request.purpose == "train":
            track = without_stuck(track, verdicts, kept)
        with about(file.source):
            spans, found, told = _trials(file, track, kept, request, options)
            if request.gestures:
                labels = held(file.labels[-1], file.source, track, spans, options.offset_s)
                labelled.append((found, labels))
        trials += found
        sources = [file.source, *(column.source for found in file.joints for column in found)]
        of_files += [(source.path, note) for source in sources for note in source.notes]
        of_files += [(file.source.path, note) for note in (*file.notes, *track.notes, *told)]
    notes += _gathered(of_files)
    joints = tuple(joint.name for joint in request.joints)
    columns = tuple(
        found[0].address if found else joint.word
        for joint, found in zip(request.joints, files[0].joints, strict=True)
    )
    recording = Recording(
        rate_hz,
        channels=tuple(request.labels[k] for k in kept),
        joints=joints,
        columns=columns,
        trials=tuple(trials),
        notes=tuple(dict.fromkeys(notes)),
        chosen=request.labels if len(kept) < len(request.labels) else (),
    )
    if request.gestures:
        recording = posed(recording, labelled, request.gestures, request.purpose)
    elif request.purpose != "replay":
        recording = with_cued_grasps(recording, options.grasps)
    suspects = movement_like(files[0], request, kept, recording.trials)
    repeats = repeated_channels(recording) if request.purpose == "train" else []
    return replace(recording, movement_like=suspects, notes=(*recording.notes, *repeats))


def _gathered(notes: list[tuple[str, str]]) -> list[str]:
    """From (path, note). What is true of a whole folder of files is said once."""
    paths: dict[str, list[str]] = {}
    for path, note in dict.fromkeys(notes):
        paths.setdefault(note, []).append(path)
    return [
        f"{path}: {note}"
        for note, own in paths.items()
        for path in (own if len(own) <= 3 else [f"each of {own[0]} and {len(own) - 1} more files"])
    ]


def _tracks(
    files: Sequence[Pairing], request: Request, options: ReadOptions
) -> tuple[list[Pairing], list[Track]]:
    """The files that have any of the part asked for, and that part of each."""
    used: list[Pairing] = []
    tracks: list[Track] = []
    lacking = []
    for file in files:
        first = tracks[0].clock if tracks else None
        fallback_hz = request.fallback_hz or (first.rate_hz if first and first.polled else None)
        with about(file.source):
            track, lacks = select(file, read_track(file.emg, options, fallback_hz), options)
        if not track.clock.runs:
            lacking.append(lacks)
            continue
        if first and differ(track.clock.rate_hz, first.rate_hz):
            raise MsafeError(
                f"{used[0].source.path} is sampled at {first.rate_hz:g} Hz but {file.source.path} "
                f"at {track.clock.rate_hz:g} Hz. Use files of one rate together"
            )
        used.append(file)
        tracks.append(track)
    if not used:
        asked = " ".join(ReadOptions(span=options.span, where=options.where).words())
        raise MsafeError(f"{asked} leaves no sample. In {files[0].source.path}, {lacking[0]}")
    return used, tracks


@contextmanager
def about(source: Source) -> Iterator[None]:
    """Put the file's name before any error in the block."""
    try:
        yield
    except MsafeError as error:
        raise MsafeError(f"{source.path}: {error}") from error


def _trials(
    file: Pairing, track: Track, kept: list[int], request: Request, options: ReadOptions
) -> tuple[list[Span], list[Trial], list[str]]:
    causal, replay = request.purpose == "predict", request.purpose == "replay"
    spans, notes = cut_trials(track, kept, keep_short=causal or replay, hold=replay)
    if not spans:
        raise MsafeError(f"no sample has a value in every channel: {'; '.join(notes)}")
    positions = [np.full((len(span.time), len(request.joints)), np.nan) for span in spans]
    for place, (joint, columns) in enumerate(zip(request.joints, file.joints, strict=True)):
        if columns:
            found, told = align(
                file.source, track, spans, columns, options, causal=causal, required=joint.required
            )
            notes += told
            for position, values in zip(positions, found, strict=True):
                position[:, place] = values
    labels = cued_grasps(file.source, track, spans)
    trials = [
        Trial(s.time, s.emg, p, own) for s, p, own in zip(spans, positions, labels, strict=True)
    ]
    if request.purpose == "train" and request.joints:
        trials = [trial for trial in trials if not np.isnan(trial.position).all()]
    lag_s = None if causal else movement_lag_s(trials, track.clock.rate_hz)
    if lag_s is not None:
        notes.append(
            f"the EMG and the movement look out of step: the movement fits best "
            f"{abs(lag_s):.1f} s {'earlier' if lag_s > 0 else 'later'}. "
            f"If their clocks differ, give --offset={options.offset_s - lag_s:.2f}"
        )
    return spans, trials, notes
