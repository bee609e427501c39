"""Where Linux, macOS and Windows differ. No other module asks which one it is on.

Features are looked for, not deduced from the system's name, so tests can take them away. The one
difference that `msafe_protocol` meets, replacing an open file, is in its `atomic.py`.
"""

import codecs
import errno
import glob
import io
import locale
import math
import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import IO, TypeVar

# On Windows, SO_REUSEADDR lets a second server take a port that is in use.
REUSE_ADDRESS = not hasattr(socket, "SO_EXCLUSIVEADDRUSE")
# Before Python 3.13, Windows's time.monotonic() moves in steps of 16 ms.
monotonic: Callable[[], float] = (
    time.perf_counter if time.get_clock_info("monotonic").resolution > 1e-4 else time.monotonic
)

_Name = TypeVar("_Name", str, Path)
_STOP_TIMEOUT_S = 5.0
_WAKE_S = 0.1
_BACKGROUND_NICENESS = 5
_SIGNS = {
    "–": "-", "—": "-", "−": "-", "‘": "'", "’": "'", "“": '"', "”": '"', "→": "->", "←": "<-",
    "≤": "<=", "≥": ">=", "≈": "~", "±": "+/-", "×": "x", "·": "*", "°": " deg", "µ": "u",
    "²": "^2", "√": "sqrt", "∞": "inf", "λ": "lambda", "✓": "ok", "✕": "x",
    **dict(zip("▁▂▃▄▅▆▇█", "_.-:=+*#", strict=True)),
}  # fmt: skip
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CHILD = """\
import sys
from msafe_runtime import cli, platforms
platforms.stop_with_parent()
sys.exit(cli.main())
"""


def on_stop(stop: Callable[[], object]) -> None:
    """Call `stop` on Ctrl-C, Ctrl-Break, SIGTERM or a closed terminal (unless under nohup).

    It runs between any two statements of the main thread: let it set a flag, and take no lock.
    """
    for name in ("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP"):
        number = getattr(signal, name, None)
        if number and not (name == "SIGHUP" and signal.getsignal(number) is signal.SIG_IGN):
            signal.signal(number, lambda *_: stop())


def on_reload(reload: Callable[[], object]) -> None:
    """Make SIGHUP call `reload` instead, where there is one. Call it after `on_stop`."""
    if number := getattr(signal, "SIGHUP", None):
        signal.signal(number, lambda *_: reload())


def wait(attempt: Callable[[float], object], timeout_s: float = math.inf) -> bool:
    """Wait on an `Event.wait` or the like in slices: on Windows, Ctrl-C cannot interrupt one."""
    deadline = monotonic() + timeout_s
    while not attempt(max(0.0, min(_WAKE_S, deadline - monotonic()))):
        if monotonic() >= deadline:
            return False
    return True


def has_unix_sockets() -> bool:
    return hasattr(socket, "AF_UNIX")


def take_normal_priority() -> None:
    """Give up a service's raised priority."""
    if nice := getattr(os, "nice", None):
        nice(max(-nice(0), 0))


@contextmanager
def listening_on_loopback() -> Iterator[None]:
    """On Linux, keep other machines from the sockets that a library opens in the block."""

    def sockets() -> set[tuple[int, int]]:
        found = set()
        for link in Path("/proc/self/fd").glob("*"):
            with suppress(OSError):
                if link.is_socket():
                    found.add((int(link.name), link.stat().st_ino))
        return found

    before = sockets()
    yield
    for descriptor, _ in sockets() - before if hasattr(socket, "SO_BINDTODEVICE") else ():
        with suppress(OSError):
            borrowed = socket.socket(fileno=descriptor)
            try:
                if borrowed.getsockname()[:1] == ("0.0.0.0",):
                    borrowed.setsockopt(socket.SOL_SOCKET, vars(socket)["SO_BINDTODEVICE"], b"lo")
            finally:
                borrowed.detach()


def give_to_owner(path: Path, folder: Path) -> None:
    """If root made `path` in a service's folder, let the service have it. Raises OSError."""
    chown, user = getattr(os, "chown", None), getattr(os, "geteuid", None)
    if chown and user and user() == 0:
        facts = folder.stat()
        chown(path, facts.st_uid, facts.st_gid, follow_symlinks=False)


def unix_socket(kind: socket.SocketKind = socket.SOCK_STREAM) -> socket.socket:
    if (family := getattr(socket, "AF_UNIX", None)) is None:
        # Not at the top: `cli` imports this module before it is ready for NumPy or for Ctrl-C.
        from msafe_protocol.errors import MsafeError

        raise MsafeError("this system has no ipc:// sockets. Use tcp://127.0.0.1:5555 or the like")
    return socket.socket(family, kind)


def runtime_folder() -> Path:
    """A folder of this user's for files that need not outlast a boot. Raises OSError."""
    if service := os.environ.get("RUNTIME_DIRECTORY"):
        return Path(service.split(os.pathsep)[0])
    user = os.getuid() if hasattr(os, "getuid") else None
    parent = os.environ.get("XDG_RUNTIME_DIR") or tempfile.gettempdir()
    folder = Path(parent, "msafe" if user is None else f"msafe-{user}")
    folder.mkdir(mode=0o700, exist_ok=True)
    # Windows gives each user a temporary folder. Elsewhere, anyone could have made this one.
    facts = folder.lstat()
    if user is not None and (facts.st_uid != user or facts.st_mode & 0o022):
        raise OSError(f"other users can write to {folder}")
    return folder


def find_liblsl() -> None:
    """Point pylsl at mne-lsl's liblsl if it has none of its own, as on ARM Linux."""

    def bundled(package: str, pattern: str) -> list[Path]:
        spec = find_spec(package)
        folder = Path(spec.origin).parent if spec and spec.origin else None
        return sorted(folder.glob(pattern)) if folder else []

    if os.environ.get("PYLSL_LIB") or bundled("pylsl", "lib/*lsl*"):
        return
    if copies := bundled("mne_lsl", "lsl/lib/*lsl*"):
        os.environ["PYLSL_LIB"] = str(copies[-1])


def has_screen() -> bool:
    """Whether a browser would open in a window, and not take over the terminal."""
    return sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))


@contextmanager
def child(words: Sequence[str], log: IO[bytes]) -> Iterator["subprocess.Popen[bytes]"]:
    """`msafe WORDS` as a process that stops cleanly when the block ends or this process is killed.

    It is told by the closing of a pipe. On Windows `terminate()` kills, with no last zero command.
    """
    with subprocess.Popen(
        [sys.executable, "-P", "-c", _CHILD, *words],
        stdin=subprocess.PIPE,
        stdout=log,
        stderr=log,
        env=os.environ | {"PYTHONIOENCODING": "utf-8"},
    ) as process:
        try:
            yield process
        finally:
            assert process.stdin
            process.stdin.close()
            try:
                process.wait(_STOP_TIMEOUT_S)
            except subprocess.TimeoutExpired:
                process.kill()


def lower_priority(pid: int) -> None:
    """Let a child have only the time that this process leaves, where the system can."""
    if setpriority := getattr(os, "setpriority", None):
        with suppress(OSError):
            setpriority(getattr(os, "PRIO_PROCESS"), pid, _BACKGROUND_NICENESS)  # noqa: B009


def stop_with_parent() -> None:
    """The other end of `child`."""
    # On Windows, a pending read of standard input blocks the loading of libraries such as NumPy's.
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def watch() -> None:
        os.read(pipe, 1)
        signal.raise_signal(signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()


def print_safely() -> None:
    """Spell out what standard output and error cannot encode: δ as delta, and ż as \\u017c."""
    codecs.register_error("msafe.spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="msafe.spell")


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    letter = error.object[error.start]
    name, plain = unicodedata.name(letter, ""), unicodedata.normalize("NFKC", letter)
    if name.startswith("GREEK SMALL LETTER"):
        plain = name.split()[-1].lower()
    return _SIGNS.get(letter, plain if plain.isascii() else ascii(letter)[1:-1]), error.start + 1


def is_closed_output(error: OSError) -> bool:
    """Whether the reader of our output has gone, as `head` does. Windows calls that EINVAL."""
    if error.errno == errno.EINVAL:
        try:
            sys.stdout.flush()
        except OSError:
            return True
    return isinstance(error, BrokenPipeError)


def expand_wildcards(names: Sequence[_Name]) -> list[_Name]:
    """The files that a Unix shell would have put in place of `*.csv`. Windows's shells do not."""
    expanded: list[_Name] = []
    for name in names:
        pattern = str(name).replace("[", "[[]")
        matches = [] if os.path.lexists(name) else sorted(glob.glob(pattern))  # noqa: PTH207
        expanded += map(type(name), matches or [str(name)])
    return expanded


def decode_text(content: bytes) -> str:
    """A text file as Notepad or PowerShell may have saved it. Raises UnicodeDecodeError.

    What has no byte-order mark and is not UTF-8 is in this system's code page, or else in 1252.
    """
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return content.decode(encoding)
    if len(content) > 1 and content[:2].count(0) == 1:
        return content.decode("utf-16-le" if content[0] else "utf-16-be")
    try:
        return content.decode()
    except UnicodeDecodeError:
        own = codecs.lookup(locale.getencoding()).name
        return content.decode("cp1252" if own in ("utf-8", "ascii") else own, errors="replace")
