"""The phones that may use the page, and the one-time code that admits another.

Each phone is a file, named after its token's hash, so the page and the command line need no lock,
and deleting one revokes it at the next request.
"""

import hashlib
import hmac
import secrets
import threading
import time
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Literal, TypeVar

from pydantic import BaseModel, ValidationError

from msafe_protocol.atomic import sync_folder, write_atomically
from msafe_protocol.errors import MsafeError
from msafe_runtime.platforms import give_to_owner

VALID_S = 600
_DIGITS, _GUESSES = 8, 10
_Stored = TypeVar("_Stored", bound=BaseModel)


class Phone(BaseModel):
    format: Literal["msafe-phone"]
    version: Literal[1]
    name: str
    paired: date


class _Offer(BaseModel):
    name: str
    code: str
    unix_time: float


def _read(path: Path, kind: type[_Stored]) -> _Stored | None:
    try:
        return kind.model_validate_json(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValidationError):
        return None


class Phones:
    """Threads may share it. It raises OSError or MsafeError if its folder cannot be used."""

    def __init__(self, data_dir: Path) -> None:
        self._folder = data_dir / "phones"
        self._offer = self._folder / "offer"
        self._lock = threading.Lock()
        self._guessed: tuple[_Offer | None, int] = None, 0

    def _path(self, token: str) -> Path:
        return self._folder / f"{hashlib.sha256(token.encode(errors='replace')).hexdigest()}.json"

    def _all(self) -> dict[Path, Phone]:
        paths = sorted(self._folder.iterdir()) if self._folder.exists() else []
        return {path: phone for path in paths if (phone := _read(path, Phone))}

    def paired(self) -> list[Phone]:
        return sorted(self._all().values(), key=lambda phone: (phone.paired, phone.name))

    def admits(self, token: str) -> bool:
        return _read(self._path(token), Phone) is not None

    def offer(self, name: str) -> tuple[str, str]:
        """Gives the phone's name, and a code that takes the place of any earlier one."""
        taken = [phone.name for phone in self.paired()]
        name = name or next(n for k in range(1, len(taken) + 2) if (n := f"phone{k}") not in taken)
        if name in (*taken, "all") or not name.isprintable():
            raise MsafeError(f"a new phone cannot be called {name!r}. Choose another name")
        code = f"{secrets.randbelow(10**_DIGITS):0{_DIGITS}}"
        self._folder.mkdir(0o700, parents=True, exist_ok=True)
        self._write(self._offer, _Offer(name=name, code=code, unix_time=time.time()))
        for path in (self._folder, self._offer):
            give_to_owner(path, self._folder.parent)
        return name, code

    def pair(self, code: str) -> str | None:
        """The new phone's token, if this is the code. It works once, and not after many guesses."""
        with self._lock:
            offer = _read(self._offer, _Offer)
            if offer is None or not 0 <= time.time() - offer.unix_time <= VALID_S:
                return None
            guesses = self._guessed[1] + 1 if self._guessed[0] == offer else 1
            self._guessed = offer, guesses
            digits = "".join(code.replace("-", " ").split()).encode(errors="replace")
            right = guesses <= _GUESSES and hmac.compare_digest(digits, offer.code.encode())
            if right or guesses >= _GUESSES:
                self._offer.unlink(missing_ok=True)
            if not right:
                return None
            token = secrets.token_urlsafe(32)
            phone = Phone(format="msafe-phone", version=1, name=offer.name, paired=date.today())
            self._write(self._path(token), phone)
            return token

    def revoke(self, name: str) -> list[str]:
        """name: a phone's, or "all". A code that has not been used is withdrawn too."""
        phones = self._all()
        chosen = {path: phone for path, phone in phones.items() if name in ("all", phone.name)}
        if not chosen and name != "all":
            known = ", ".join(phone.name for phone in phones.values()) or "none"
            raise MsafeError(f"no phone is called {name!r}. Paired: {known}")
        for path in (*chosen, self._offer):
            with suppress(FileNotFoundError):
                path.unlink()
        sync_folder(self._folder)
        return [phone.name for phone in chosen.values()]

    def _write(self, path: Path, content: BaseModel) -> None:
        write_atomically(path, content.model_dump_json().encode())
        sync_folder(self._folder)
