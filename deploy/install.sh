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
    extra='[gpio]'
    [ "$(uname -m)" != x86_64 ] || extra='[brainflow,gpio]'
    "$prefix/bin/pip" install --quiet "$(dirname "$here")$extra"
    if getent group gpio >/dev/null; then
        "$prefix/bin/pip" install --quiet lgpio ||
            echo "install.sh: lgpio did not install, so a [button] will not work" >&2
    fi
fi
[ -x "$prefix/bin/msafe" ] || fail "$prefix/bin/msafe is missing; run it without SKIP_PIP"

group=$(id -g)
if [ -z "$root" ]; then
    group=msafe
    getent passwd msafe >/dev/null ||
        useradd --system --user-group --no-create-home --home-dir /nonexistent \
            --shell /usr/sbin/nologin msafe
    # So that `sudo -u msafe msafe wear --check` meets the devices as the service does.
    for devices in dialout gpio; do
        ! getent group $devices >/dev/null || usermod --append --groups $devices msafe
    done
    install -d -m 0750 -o msafe -g msafe /var/lib/msafe
fi

install -d -m 0750 -g "$group" "$config"
for name in msafe.toml wear.toml; do
    [ -e "$config/$name" ] || install -m 0640 -g "$group" "$here/$name" "$config/$name"
done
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
Installed. The model is $config/model.msafe. Next, for a hand that is worn:
  1. Name the amplifier and the hand in $config/wear.toml.
  2. sudo -u msafe $prefix/bin/msafe wear $config/wear.toml --check
  3. systemctl enable --now msafe-wear
For the daemon alone, name the stream in $config/msafe.toml, and enable msafe instead.
If a service is already running, reload it for a new model, or restart it for a new version.
NEXT
