import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from msafe_protocol.modelfile import save_model
from msafe_runtime.cli import main
from msafe_runtime.settings import validate
from support.models import small_model
from support.tools import require

DEPLOY = Path(__file__).parents[1] / "deploy"
UNITS = "msafe.service", "msafe-acquire.service", "msafe-bridge.service", "msafe-wear.service"


def analyze(folder, unit, *words):
    require("systemd", "systemd-analyze")
    path = folder / "msafe.service"
    # It insists that the program exists.
    path.write_text(unit.replace("/opt/msafe/bin/msafe", "/bin/true"))
    return subprocess.run(["systemd-analyze", *words, path], capture_output=True, text=True)


@pytest.mark.parametrize("name", UNITS)
def test_systemd_accepts_the_unit_and_would_catch_a_misspelt_key(tmp_path, name):
    unit = (DEPLOY / name).read_text()
    verify = "verify", "--recursive-errors=no"
    result = analyze(tmp_path, unit, *verify)
    assert result.returncode == 0, result.stderr
    assert analyze(tmp_path, unit.replace("RestartSec", "ReStartSec"), *verify).returncode


@pytest.mark.parametrize("name", UNITS)
def test_systemd_rates_the_units_exposure_under_2_of_10(tmp_path, name):
    unit = (DEPLOY / name).read_text()
    result = analyze(tmp_path, unit, "security", "--offline=true", "--threshold=20")
    assert result.returncode == 0, result.stdout + result.stderr


def test_every_commented_key_of_the_sample_config_is_a_setting():
    text = re.sub(r"^#(?=\S)", "", (DEPLOY / "msafe.toml").read_text(), flags=re.MULTILINE)
    settings = validate(tomllib.loads(text))
    assert settings.shaping_of("wrist").max_speed == 1
    assert settings.access.allow == ["clients"]
    assert settings.require_fit
    assert f"--state {settings.state}\n" in (DEPLOY / "msafe.service").read_text()


@pytest.fixture
def install(tmp_path):
    """The installer, into a folder whose environment is this one, so that nothing is downloaded."""
    programs = tmp_path / "opt/msafe/bin"
    programs.mkdir(parents=True)
    for name, words in (("python", ""), ("msafe", "-m msafe_runtime")):
        (programs / name).write_text(f'#!/bin/sh\nexec "{sys.executable}" {words} "$@"\n')
        (programs / name).chmod(0o755)
    environment = os.environ | {"DESTDIR": str(tmp_path), "SKIP_PIP": "1"}
    return lambda model: subprocess.run(
        [DEPLOY / "install.sh", model], env=environment, capture_output=True, text=True
    )


def test_the_installer_keeps_the_config_and_the_previous_model(tmp_path, install):
    model, config = tmp_path / "arm.msafe", tmp_path / "etc/msafe"
    save_model(small_model(), model)
    first = model.read_bytes()
    assert install(model).returncode == 0
    assert all((tmp_path / "etc/systemd/system" / name).is_file() for name in UNITS)
    assert main(["run", "--config", str(config / "msafe.toml"), "--check"]) == 0

    assert (config / "wear.toml").read_text() == (DEPLOY / "wear.toml").read_text()

    (config / "msafe.toml").write_text("# edited")
    (config / "wear.toml").write_text("# edited")
    model.write_bytes(first[:-1])
    assert "cut short" in install(model).stderr
    assert (config / "model.msafe").read_bytes() == first
    save_model(small_model(window_s=0.25), model)
    assert install(model).returncode == 0
    assert (config / "model.msafe").read_bytes() == model.read_bytes()
    assert (config / "model.msafe.previous").read_bytes() == first
    assert {path.read_text() for path in config.glob("*.toml")} == {"# edited"}
