"""The config of `msafe wear`: the daemon's, with a table for each of the other parts."""

import ipaddress
import socket
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from msafe_protocol.errors import MsafeError, explain
from msafe_runtime.settings import WEAR_TABLES, Name, read_config

PAGE_PORT = 8760
_LOOPBACK = "127.0.0.1"
Pin = Annotated[int, Field(ge=0, le=27)]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, strict=True)


class PageSettings(_Table):
    """address: to listen on. With one, every client must be paired; without, it is loopback.

    names: the host names by which a phone may ask for the page.
    electrodes: label → what the wearer calls that electrode.
    """

    enabled: bool = True
    address: str | None = None
    port: int = Field(PAGE_PORT, ge=1, lt=2**16)
    names: list[Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9.-]*$")]] = []
    electrodes: dict[str, Name] = {}

    @field_validator("address")
    @classmethod
    def _check_address(cls, address: str | None) -> str | None:
        try:
            return address if address is None else str(ipaddress.ip_address(address))
        except ValueError:
            raise ValueError("give one of this computer's IP addresses, with no port") from None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.names and not self.address:
            raise ValueError("names need an address")
        return self

    @property
    def host(self) -> str:
        return self.address or _LOOPBACK

    @property
    def known_names(self) -> list[str]:
        everywhere = ipaddress.ip_address(self.host).is_unspecified
        own = [f"{socket.gethostname().partition('.')[0]}.local"] if everywhere else []
        return [name.lower() for name in self.names or own]

    @property
    def url(self) -> str:
        address = f"[{self.host}]" if ":" in self.host else self.host
        return f"http://{next(iter(self.known_names), address)}:{self.port}/"


class ButtonSettings(_Table):
    """pin, buzzer_pin: Broadcom numbers. The button connects its pin to ground.

    hold_s: a press of this length starts a recalibration.
    """

    pin: Pin | None = None
    buzzer_pin: Pin | None = None
    hold_s: float = Field(3.0, ge=1, le=10)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.pin == self.buzzer_pin:
            raise ValueError("give a pin, a buzzer_pin, or a different one for each")
        return self


class Config(_Table):
    """amplifier, hand: `kind`, and the flags of `msafe acquire` or `msafe bridge` as keys.

    daemon: the rest of the file, not yet checked.
    """

    path: Path
    daemon: dict[str, Any]
    amplifier: dict[str, Any] | None = None
    hand: list[dict[str, Any]] = []
    page: PageSettings = PageSettings()
    button: ButtonSettings | None = None

    @field_validator("hand", mode="before")
    @classmethod
    def _one_or_more(cls, hand: object) -> object:
        return [hand] if isinstance(hand, dict) else hand

    @property
    def data_dir(self) -> Path:
        named = self.daemon.get("data_dir")
        if named and isinstance(named, str):
            return Path(named)
        return self.path.with_name(f"{self.path.stem}-data")


def listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    return socket.create_server((host, port), family=family)


def load_config(path: Path) -> Config:
    tables = read_config(path := path.absolute())
    own = {name: tables.pop(name) for name in WEAR_TABLES if name in tables}
    try:
        return Config.model_validate(own | {"path": path, "daemon": tables})
    except ValidationError as error:
        faults = explain(error).replace("Extra inputs are not permitted", "no such setting")
        raise MsafeError(f"bad setting: {faults}") from None
