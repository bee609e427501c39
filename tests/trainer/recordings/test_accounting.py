"""Every cell is read, or named in a note; and a file with two readings is refused."""

import numpy as np
import pytest

from msafe_protocol.errors import MsafeError
from msafe_trainer.recordings.arrays import from_arrays
from msafe_trainer.recordings.description import describe
from msafe_trainer.recordings.loading import load_recording
from support.recordings import joined, told, write

RANDOM = np.random.default_rng
RATE_HZ, SAMPLES = 500, 1000
TIME = np.arange(SAMPLES) / RATE_HZ
COUNTS = RANDOM(0).normal([512, 300, 0], [80, 40, 30], (SAMPLES, 3)).round().astype(int)


def log(form, head="", values=COUNTS):
    lines = (
        form.format(*row, t=f"{time:.3f}", ms=round(1000 * time), clock=f"14:02:{time:06.3f}")
        for time, row in zip(TIME, values, strict=True)
    )
    return head + "\r\n".join(lines) + "\r\n"


BOOT = "14:01:58.100 -> \ufffdets Jun 8 2016\n14:01:58.200 -> Baud: 115200\n14:01:59.000 -> Ready\n"
BARE, NAMED = ("ch1", "ch2", "ch3"), ("a", "b", "c")
LOGS = {
    "one value": (log("{clock} -> {0}"), BARE[:1]),
    "a pair": (log("{clock} -> {0},{1}"), BARE[:2]),
    "three": (log("{clock} -> {0},{1},{2}"), BARE),
    "a last comma": (log("{clock} -> {0}, {1}, {2},"), BARE),
    "spaces": (log("{clock} -> {0} {1} {2}"), BARE),
    "tabs": (log("{clock} -> {0}\t{1}\t{2}"), BARE),
    "semicolons": (log("{clock} -> {0};{1};{2}"), BARE),
    "fractions": (log("{clock} -> {0}.00,{1}.00"), BARE[:2]),
    "decimal commas": (log("{clock} -> {0},00;{1},00"), BARE[:2]),
    "names": (log("{clock} -> a:{0},b:{1},c:{2}"), NAMED),
    "names with spaces": (log("{clock} -> EMG 1: {0} EMG 2 = {1}"), ("EMG 1", "EMG 2")),
    "words and units": (log("{clock} -> Raw {0} mV Envelope {1}"), ("Raw", "Envelope")),
    "a greeting": (log("{clock} -> {0},{1}", BOOT), BARE[:2]),
    "a header": (log("{clock} -> {0},{1},{2}", BOOT + "14:01:59.900 -> a,b,c\n"), NAMED),
    "PlatformIO": (log("{clock} > {0},{1}"), BARE[:2]),
    "Tera Term": (log("[2026-01-02 {clock}] {0},{1}"), BARE[:2]),
    "a date": (log("2026-01-02 {clock} -> {0},{1},{2}"), BARE),
    "a space after the time": (log("{clock} {0},{1},{2}"), BARE),
    "a tab after the time": (log("{clock}\t{0},{1},{2}"), BARE),
    "names without a monitor": (log("time:{ms},a:{0},b:{1}"), NAMED[:2]),
    "a quoted list": (log('{t},"[{0}, {1}, {2}]"', "time,emg\n"), ("emg_1", "emg_2", "emg_3")),
    "a tuple": (log("{t},({0}, {1})"), BARE[:2]),
    "an array": (log("{t},[{0:4} {1:4} {2:4}]"), BARE),
    "bytes": (log("{t},\"b'{0},{1}\\r\\n'\""), BARE[:2]),
    "quoted, with signs": (log('{t},"{0},{1},{2}"', "time,a,b,c\n"), NAMED),
    "quoted, with spaces": (log('{t},"{0} {1} {2}"'), BARE),
    "whole lines in quotes": (log('"{t},{0},{1}"', '"time,a,b"\n'), NAMED[:2]),
}


@pytest.mark.parametrize("name", LOGS)
def test_a_log_gives_every_channel_and_its_time(tmp_path, name):
    text, labels = LOGS[name]
    recording = load_recording(write(tmp_path / "a.txt", text), "*")
    assert (recording.channels, recording.rate_hz) == (labels, RATE_HZ)
    np.testing.assert_array_equal(joined(recording, "emg"), COUNTS[:, : len(labels)])


def test_a_logs_damaged_line_is_named_and_shifts_nothing(tmp_path):
    lines = log("{clock} -> {0},{1},{2}").split("\n")
    lines[100:900:20] = [line.replace(",", "", 1) for line in lines[100:900:20]]
    recording = load_recording(write(tmp_path / "a.txt", "\n".join(lines)), "*")
    assert "40 lines unlike the others (line 101 has" in told(recording)
    assert np.isin(joined(recording, "emg")[:, 1], COUNTS[:, 1]).all()


@pytest.mark.parametrize(
    "form", ['{t},"{0},{1}"', '{ms},"{0},{1}"', "{t}\t{0},{1}", "{ms};{0},{1}", "{clock} {0},{1}"]
)
@pytest.mark.parametrize("scale", [1, 7])
def test_a_comma_that_may_separate_needs_the_user(tmp_path, form, scale):
    values = COUNTS // scale
    path = write(tmp_path / "a.csv", log(form, values=values))
    with pytest.raises(MsafeError, match=r"line 1 has .* --separator ',' .* --decimal") as refusal:
        load_recording(path, "*")
    apart = load_recording(path, "*", separator=",")
    np.testing.assert_array_equal(joined(apart, "emg"), values[:, :2])
    mark = str(refusal.value).partition("--decimal ")[2][0]
    whole = load_recording(path, "*", decimal=mark)
    form = "{}{}" if mark == "." and scale == 1 else "{}.{}"
    assert joined(whole, "emg")[0].tolist() == [float(form.format(*values[0]))]


@pytest.mark.parametrize("form", ['{ms},"{0},{1}","{1},{0}"', '{ms},"{0},1"'])
def test_so_do_quoted_commas_that_could_pass_for_decimals(tmp_path, form):
    with pytest.raises(MsafeError, match="--separator"):
        describe(write(tmp_path / "a.csv", log(form, values=COUNTS // 7)))


def test_so_does_a_space(tmp_path):
    path = write(tmp_path / "a.csv", log('{t},"{0} {1}"'))
    with pytest.raises(MsafeError, match="--separator ' '"):
        load_recording(path, "*")
    emg = joined(load_recording(path, "*", separator=" "), "emg")
    np.testing.assert_array_equal(emg, COUNTS[:, :2])


def test_numbers_among_other_text_are_named(tmp_path):
    path = write(tmp_path / "a.csv", log("{t},{0}/{1},{2}"))
    assert "column 2 has numbers among other text" in told(load_recording(path, "*"))
    np.testing.assert_array_equal(joined(load_recording(path, "*", separator="/"), "emg"), COUNTS)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (log("{clock} -> a:{0}\n{clock} -> b:{1}"), "do not all hold the same values"),
        ("rec 2 2048 4000\n" + "rec.dat 16 200/mV 16 0 -15 -233 0 F1\n" * 2, "WFDB"),
    ],
    ids=["a line for each channel", "WFDB"],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(MsafeError, match=cause):
        describe(write(tmp_path / "a.txt", text))


HEADINGS = {
    "settings above": (
        "Maker ASCII format\n\nType:\tEmg\n\nTracks:\t2\nFrequency:\t500 Hz\nFrames:\t1000\n"
        "Start time:\t0.000\n\n Time\ta\tb\t\n",
        "{t}\t  {0}\t  {1}\t",
    ),
    "no units": ('"sep=\t"\nTimestamp\ta\tb\t\nms\tno_units\tno_units\t\n', "{ms}\t{0}\t{1}\t"),
    "unknown units": ("Timestamp,a,b\nms,local_flux,kPa\n", "{ms},{0},{1}"),
    "padded": ("Trial,,,,,,,\n500,,,,,,,\ntime,a,b,,,,,\ns,V,V,,,,,\n", "{t},{0},{1},,,,,"),
    "padded Vicon": (
        "Devices;;;;;;;;;\n500;;;;;;;;;\n;;Amp;;;;;;;\nFrame;Sub Frame;a;b;;;;;;\n;;V;V;;;;;;\n",
        "{3};{4};{0};{1};;;;;;",
    ),
}


@pytest.mark.parametrize("name", HEADINGS)
def test_labels_are_found_among_the_lines_above(tmp_path, name):
    head, form = HEADINGS[name]
    values = np.c_[COUNTS, 1 + np.arange(SAMPLES) // 5, np.arange(SAMPLES) % 5]
    recording = load_recording(write(tmp_path / "a.txt", log(form, head, values)), "a,b")
    assert recording.rate_hz == RATE_HZ
    np.testing.assert_array_equal(joined(recording, "emg"), COUNTS[:, :2])


@pytest.mark.parametrize("rates", [("500.0", "62.5"), ("500 Hz", "62.5 Hz"), ("500", "62")])
@pytest.mark.parametrize("timed", [False, True])
def test_a_rate_in_brackets_makes_a_stream(tmp_path, rates, timed):
    rows = [["time", f"EMG 1 ({rates[0]})", f"angle ({rates[1]})"]]
    rows += [[f"{t:.3f}", str(x), ""] for t, x in zip(TIME, COUNTS[:, 0], strict=True)]
    for place, row in enumerate(rows[1:126]):
        row[2] = f"{np.sin(4 * place / 62.5):.3f}"
    path = write(tmp_path / "a.csv", [row[not timed :] for row in rows])
    recording = load_recording(path, "EMG*", "angle*")
    assert recording.rate_hz == RATE_HZ
    np.testing.assert_allclose(
        joined(recording, "position")[:950, 0], np.sin(4 * TIME[:950]), atol=0.07
    )


def test_a_serial_number_in_brackets_is_no_rate(tmp_path):
    path = write(tmp_path / "a.csv", log("{0},{1}", "a (1000),b (2047)\n"))
    assert describe(path).streams[0].rate_hz is None


def counted(path, counter, kept, head="Counter,a\n"):
    rows = (f"{counter[k]},{COUNTS[k, 0]}\n" for k in np.flatnonzero(kept))
    return load_recording(write(path, head + "".join(rows)), "2", rate_hz=RATE_HZ)


EVERY = np.arange(SAMPLES)


@pytest.mark.parametrize(
    ("counter", "head"),
    [
        ((EVERY + 77) % 256, "Counter,a\n"),
        ((EVERY + 77) % 256, ""),
        (EVERY % 200 + 1, "pkt,a\n"),
        (EVERY + 65_000 & 0xFFFF, "seq,a\n"),
        (EVERY, ",a\n"),
        (EVERY // 4 % 128, "packet,a\n"),
        (EVERY * 2 % 256, "Sample Index,a\n"),
    ],
)
def test_a_counter_that_skips_splits_the_trial(tmp_path, counter, head):
    assert counted(tmp_path / "a.csv", counter, EVERY >= 0, head).notes == ()
    kept = (EVERY < 480) | (EVERY >= 560)
    kept[100:104] = False
    recording = counted(tmp_path / "a.csv", counter, kept, head)
    assert "skips 84 samples in 2 places" in told(recording)
    assert [(t.time[0], len(t.time)) for t in recording.trials] == [(0, 480), (1.12, 440)]
    np.testing.assert_array_equal(recording.trials[0].emg[104:, 0], COUNTS[104:480, 0])


def test_a_counters_own_habits_are_no_loss(tmp_path):
    ganglion = np.resize([0, *np.repeat(range(101, 201), 2)], SAMPLES)
    assert counted(tmp_path / "a.csv", ganglion, EVERY >= 0).notes == ()
    again = counted(tmp_path / "a.csv", np.r_[0:300, 0:700], EVERY >= 0)
    assert [len(trial.time) for trial in again.trials] == [300, 700]


def test_a_loss_that_the_times_hide_is_named(tmp_path):
    values = np.c_[COUNTS, (EVERY + 50 * (EVERY > 400)) % 256]
    path = write(tmp_path / "a.csv", log("{t},{3},{0}", "time,Counter,a\n", values))
    assert "skips 50 samples in 1 place, and its times" in told(load_recording(path, "a"))


def ring(electrodes, samples=4800):
    """Raw EMG of a muscle that swells and fades, weaker with each electrode further round."""
    effort = 0.1 + np.sin(np.arange(samples) / 300)[:, None] ** 2
    gains = RANDOM(1).uniform(0.7, 1.3, electrodes) / (1 + np.arange(electrodes) % 8)
    return effort * gains * RANDOM(0).normal(size=(samples, electrodes))


@pytest.mark.parametrize(("readings", "electrodes"), [(8, 8), (2, 8), (10, 4)])
@pytest.mark.parametrize("by_electrode", [False, True])
def test_several_readings_in_a_row_are_noticed(readings, electrodes, by_electrode):
    rows = ring(electrodes).reshape(-1, readings, electrodes)
    rows = (rows.swapaxes(1, 2) if by_electrode else rows).reshape(len(rows), -1)
    assert f"{readings} readings of {electrodes} electrodes" in told(from_arrays(rows, None, 200))


def test_a_grid_of_electrodes_is_not():
    assert from_arrays(ring(64), None, 200).notes == ()


@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (-0.005, 2.5)])
def test_a_copy_of_a_channel_is_noticed(gain, offset):
    emg = np.c_[ring(3), gain * ring(3)[:, 1] + offset]
    assert "copies of others: ch4 of ch2" in told(from_arrays(emg, None, 200))
