#!/bin/sh
# Install or upgrade msafe as a systemd service. Run it as root, from a checkout.
#
#   deploy/install.sh [MODEL]
#
# An existing config is kept. A MODEL is checked, then installed; the one it replaces is kept as
# model.msafe.previous. The service is never started or restarted: that would stop or move a hand.
#
# DESTDIR=DIR  put the files under DIR, and leave users and systemd alone
# PYTHON=PATH  build the environment with this Python (3.11 or later, outside any home folder)
# SKIP_PIP=1   keep the environment in /opt/msafe as it is
set -eu
umask 022

here=$(cd "$(dirname "$0")" && pwd)
root=${DESTDIR:-}
prefix=$root/opt/msafe
config=$root/etc/msafe
python=${PYTHON:-/usr/bin/python3}
model=${1:-}

fail() {
    echo "install.sh: $*" >&2
    exit 2
}

case $model in -h | --help)
    sed -n '2,/^set /s/^# \{0,1\}//p' "$0"
    exit 0
    ;;
esac
[ $# -le 1 ] || fail "usage: install.sh [MODEL]"
[ -z "$model" ] || [ -f "$model" ] || fail "no such model: $model"
[ -n "$root" ] || [ "$(id -u)" -eq 0 ] || fail "run it as root, or set DESTDIR"

if [ -z "${SKIP_PIP:-}" ]; then
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "$python is not Python 3.11 or later; set PYTHON"
    "$python" -m venv "$prefix" || fail "cannot make an environment; on Debian: apt install python3-venv"
    # BrainFlow's Linux library is built only for x86-64.
    extra=
    [ "$(uname -m)" != x86_64 ] || extra='[brainflow]'
    "$prefix/bin/pip" install --quiet "$(dirname "$here")$extra"
fi
[ -x "$prefix/bin/msafe" ] || fail "$prefix/bin/msafe is missing; run it without SKIP_PIP"

group=$(id -g)
if [ -z "$root" ]; then
    group=msafe
    getent passwd msafe >/dev/null ||
        useradd --system --user-group --no-create-home --home-dir /nonexistent \
            --shell /usr/sbin/nologin msafe
fi

install -d -m 0750 -g "$group" "$config"
[ -e "$config/msafe.toml" ] || install -m 0640 -g "$group" "$here/msafe.toml" "$config/msafe.toml"
if [ -n "$model" ]; then
    "$prefix/bin/python" -c '
import sys
from msafe_protocol import MsafeError, load_model
try:
    load_model(sys.argv[1])
except MsafeError as error:
    sys.exit(str(error))' "$model" || fail "the model was not installed"
    install -m 0640 -g "$group" "$model" "$config/model.msafe.new"
    if [ -e "$config/model.msafe" ] && ! cmp -s "$model" "$config/model.msafe"; then
        cp -p "$config/model.msafe" "$config/model.msafe.previous"
    fi
    mv "$config/model.msafe.new" "$config/model.msafe"
fi
install -D -m 0644 -t "$root/etc/systemd/system" "$here"/*.service
if [ -z "$root" ] && [ -d /run/systemd/system ]; then
    systemctl daemon-reload
fi

cat <<NEXT
Installed. Next:
  1. Name your stream in $config/msafe.toml; the model is $config/model.msafe.
  2. $prefix/bin/msafe run --config $config/msafe.toml --check
  3. systemctl enable --now msafe
For an amplifier and a hand, see msafe-acquire and msafe-bridge in docs/devices.md.
If it is already running: systemctl reload msafe for a new model, or restart for a new version.
NEXT
