"""Of the sources that offer a stream's name, stay with the first."""

from collections.abc import Sequence
from typing import NamedTuple

from msafe_protocol.errors import MsafeError


class Origin(NamedTuple):
    """The computer counts too, because many programs give every device the same `source_id`."""

    source_id: str
    host: str

    def __str__(self) -> str:
        return f"{repr(self.source_id) if self.source_id else 'no source_id'} on {self.host}"


class Offer(NamedTuple):
    """One outlet. A source that restarts keeps its origin, and gets a new `uid`."""

    origin: Origin
    uid: str
    created_at: float


class SourceLock:
    """source_id: the only one to take, if the user has named one.

    origin: the source to stay with, once there has been one.
    others: those that were last seen to offer the same name, and are ignored.
    """

    def __init__(self, source_id: str | None = None, origin: Origin | None = None) -> None:
        self.source_id, self.origin = source_id, origin
        self.others: list[str] = []
        self._beside: set[str] = set()
        self._foreign: set[str] = set()

    def __str__(self) -> str:
        return repr(self.source_id) if self.source_id else str(self.origin)

    def _is_ours(self, offer: Offer) -> bool:
        if self.source_id:
            return offer.origin.source_id == self.source_id
        return self.origin in (None, offer.origin) and offer.uid not in self._foreign

    def note_beside(self, offers: Sequence[Offer], current: Offer) -> None:
        """`current` is sending. With no id to go by, what stays beside it is another device."""
        others = [offer for offer in offers if offer.uid != current.uid]
        nameless = {offer.uid for offer in others if not offer.origin.source_id}
        self._foreign |= nameless & self._beside
        self._beside = nameless
        self.others = sorted({str(offer.origin) for offer in others})

    def choose(self, name: str, offers: Sequence[Offer], silent: Offer | None) -> Offer | None:
        """The offer to connect to, if any. silent: the one connected, which sends nothing."""
        ours = [offer for offer in offers if self._is_ours(offer)]
        self.others = sorted({str(offer.origin) for offer in offers if offer not in ours})
        if silent and len(ours) > 1:
            # A copy that was started because the first one hung.
            ours = [offer for offer in ours if offer.created_at > silent.created_at] or ours
        if len(ours) > 1:
            raise MsafeError(ambiguity(name, [offer.origin for offer in ours]))
        return ours[0] if ours else None


def ambiguity(name: str, origins: Sequence[Origin]) -> str:
    return (
        f"more than one LSL stream is named {name!r} ({', '.join(sorted(map(str, origins)))}), so "
        "the choice is ambiguous. Stop or rename all but one"
    )
