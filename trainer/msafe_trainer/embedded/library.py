"""The files of an export, and how they reach a folder without costing the user any work."""

import hashlib
import os
from collections.abc import Iterable, Mapping
from itertools import chain, count, repeat
from pathlib import Path
from string import Template

from msafe_protocol.atomic import write_atomically
from msafe_protocol.errors import MsafeError
from msafe_protocol.model import CONTROLS
from msafe_protocol.modelfile import encode_model
from msafe_trainer.embedded.constants import Constants
from msafe_trainer.embedded.literals import definitions, number, string, strings
from msafe_trainer.embedded.selftest import Vectors

SOURCE = Path(__file__).with_name("c")
SKETCH = "arduino/msafe_hand"
WIRING = f"{SKETCH}/wiring.h"
# As `sha256sum -c` reads it. It tells a later export which files nobody has edited.
MANIFEST = "SHA256SUMS"

_SUFFIXES = (".c", ".h", ".ino", ".ld", ".sh")
_GENERATED = "/* Made by `msafe export`. To change it, export again. */\n"
_SERVO, _FIRST_SERVO_PIN = "{{{}, 1000, 2000}}", 2
# A classic ESP32 has no A1 or A2, its radio takes its second converter, and its flash pins 6 to 11.
_ESP32_EMG_PINS = "36", "39", "32", "33", "34", "35"
_ESP32_SERVO_PINS = 13, 14, 18, 19, 21, 22, 23, 25, 26, 27


def library_files(constants: Constants, vectors: Vectors) -> dict[str, bytes]:
    """Each file's path within the folder → its content."""
    files = {
        path.relative_to(SOURCE).as_posix(): path.read_text(encoding="ascii")
        for path in sorted(SOURCE.rglob("*"))
        if path.suffix in _SUFFIXES and path.parent.name not in CONTROLS
    }
    for path in sorted((SOURCE / constants.model.control).glob("*.h")):
        files[path.name] = path.read_text(encoding="ascii")
    model, tables = constants.model, definitions(constants.tables)
    names = [joint.name for joint in model.joints]
    model_id = _short_id(f"{constants.sizes}{tables}")
    labels_id = _short_id(strings(model.labels) + strings(names))
    files["msafe_model.h"] = _model_header(constants, model_id, labels_id)
    files["msafe_constants.h"] = f"{_GENERATED}#define CONSTANTS_MODEL_ID {model_id}\n{tables}"
    files["selftest/vectors.h"] = (
        f"{_GENERATED}#define VECTORS_MODEL_ID {model_id}\n{definitions(vectors.tables)}"
    )
    files[WIRING] = Template(files[WIRING]).substitute(
        labels_id=labels_id,
        emg_pins=_rows((f"A{k}" for k in count()), model.labels),
        esp32_emg_pins=_rows(_ESP32_EMG_PINS, model.labels),
        servos=_rows(map(_SERVO.format, count(_FIRST_SERVO_PIN)), names),
        esp32_servos=_rows(map(_SERVO.format, _ESP32_SERVO_PINS), names),
    )
    # The Arduino tools build only what lies within the sketch's folder.
    files |= {
        f"{SKETCH}/src/{name}": text
        for name, text in files.items()
        if Path(name).parent.name in ("", "selftest") and Path(name).name != "main.c"
    }
    return {name: text.encode("ascii") for name, text in files.items()}


def _rows(values: Iterable[str], names: Iterable[str]) -> str:
    """One line of an initializer for each name. Where the values run out, it does not compile."""
    pairs = zip(names, chain(values, repeat("CHOOSE_A_PIN")), strict=False)
    return "\n".join(f"  {value},  // {string(name)}" for name, value in pairs)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _short_id(text: str) -> str:
    return f"0x{_digest(text.encode())[:8]}"


def _model_header(constants: Constants, model_id: str, labels_id: str) -> str:
    model, sizes = constants.model, dict(constants.sizes)
    lows, highs = zip(*((number(j.low), number(j.high)) for j in model.joints), strict=True)
    sections: dict[str, Mapping[str, object]] = {
        "The order of a sample's values, and of a command's.": {
            "SENSORS": sizes.pop("SENSORS"),
            "SENSOR_LABELS": strings(model.labels),
            "JOINTS": sizes.pop("JOINTS"),
            "JOINT_NAMES": strings(joint.name for joint in model.joints),
        },
        "The control law, and the grasps that a command can name.": {
            "CONTROL": string(model.control),
            "GRASPS": sizes.pop("GRASPS"),
            # C has no empty arrays.
            "GRASP_NAMES": strings(model.grasps or [""]),
        },
        "Positions 0 and 1, in the units of the training recording.": {
            "JOINT_LOW": f"{{{', '.join(lows)}}}",
            "JOINT_HIGH": f"{{{', '.join(highs)}}}",
        },
        "The rate of samples and of commands, and how long a reported position counts.": {
            "RATE_HZ": number(constants.rate_hz),
            "STEP_HZ": number(constants.step_rate_hz),
            "STEP_SAMPLES": sizes.pop("STEP_SAMPLES"),
            "FEEDBACK_SAMPLES": sizes.pop("FEEDBACK_SAMPLES"),
        },
        "The model, as the daemon's status names it; and what tells one export from another.": {
            "MODEL_SHA256": string(_digest(encode_model(model))),
            "MODEL_ID": model_id,
            "LABELS_ID": labels_id,
        },
        "The sizes within msafe_state.": sizes,
    }
    return _GENERATED + "".join(
        f"\n/* {title} */\n" + "".join(f"#define MSAFE_{k} {v}\n" for k, v in named.items())
        for title, named in sections.items()
    )


def write_library(files: Mapping[str, bytes], folder: Path) -> bool:
    """Replace only what an earlier export wrote. True if an edited wiring.h was left as it is."""
    try:
        listed = _listed(folder / MANIFEST)
        found = {
            name: _digest((folder / name).read_bytes())
            for name in files
            if os.path.lexists(folder / name)
        }
        new = {name: _digest(content) for name, content in files.items()}
        edited = {name for name in found if found[name] not in (listed.get(name), new[name])}
        if foreign := sorted(edited - {WIRING}):
            raise MsafeError(
                f"{folder / foreign[0]} exists, and is not as an export left it. Export to another "
                "folder, or delete that file."
            )
        for name in new.keys() - edited:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            if found.get(name) != new[name]:
                write_atomically(folder / name, files[name])
        _remove_left_over(folder, {k: digest for k, digest in listed.items() if k not in files})
    except OSError as error:
        raise MsafeError(f"cannot write {error.filename}: {error.strerror}") from error
    write_atomically(folder / MANIFEST, "".join(f"{new[k]}  {k}\n" for k in sorted(new)).encode())
    return WIRING in edited


def _remove_left_over(folder: Path, listed: Mapping[str, str]) -> None:
    """The headers of another law or release, unless they were edited."""
    for path in [*folder.glob("msafe_*.h"), *(folder / SKETCH / "src").glob("msafe_*.h")]:
        digest = listed.get(path.relative_to(folder).as_posix())
        if digest and digest == _digest(path.read_bytes()):
            path.unlink()


def _listed(manifest: Path) -> dict[str, str]:
    if not manifest.exists():
        return {}
    lines = manifest.read_text(encoding="ascii", errors="replace").splitlines()
    listed = {line[66:]: line[:64] for line in lines}
    if "msafe.c" not in listed:
        raise MsafeError(f"{manifest} exists and is not an export's. Choose another folder.")
    return listed
