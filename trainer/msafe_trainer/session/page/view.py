"""Everything that the page shows at one instant. The page holds no session state of its own."""

from dataclasses import dataclass
from typing import Literal

# Each tone has its own icon as well as its own colour.
Tone = Literal["good", "wait", "pause", "warn", "fault"]
COMING_S = 3.0


@dataclass(frozen=True)
class Banner:
    tone: Tone
    title: str
    detail: str = ""
    remedy: str = ""


@dataclass(frozen=True)
class Gauge:
    """One joint. Positions are 0…1 of its range, and None where there is nothing live to show.

    motion: the movement of the drawn hand that shows the joint, if there is one.
    ends: words for position 0 and position 1.
    target, width: the centre and the full width of the band to reach.
    note: a word or two beside the name.
    coming: where the cue will be, in even steps from now to COMING_S ahead.
    grasp: the shape in which the drawn hand closes, if this joint is a grip that has several.
    target_grasp: the shape of the target's outline, where that differs.
    object: whether this grip has an object to pick up, or holds one.
    """

    name: str
    motion: str | None
    ends: tuple[str, str]
    position: float | None = None
    velocity: float | None = None
    target: float | None = None
    width: float | None = None
    note: str = ""
    coming: tuple[float, ...] = ()
    grasp: str = ""
    target_grasp: str = ""
    object: Literal["", "offered", "held"] = ""


@dataclass(frozen=True)
class Meter:
    """One electrode: its activity, 0…1, and its health in a word."""

    label: str
    level: float | None
    health: str
    tone: Tone


@dataclass(frozen=True)
class Button:
    """`key` is the keyboard shortcut, as a browser's KeyboardEvent.key names it."""

    action: str
    label: str
    key: str = " "


@dataclass(frozen=True)
class Step:
    label: str
    state: Literal["done", "now", "next"]


@dataclass(frozen=True)
class Progress:
    label: str
    fraction: float | None = None


@dataclass(frozen=True)
class Table:
    caption: str
    head: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]


@dataclass(frozen=True)
class Picture:
    """svg: a whole document, which the page shows as an image, so that nothing in it can run."""

    caption: str
    svg: str
    table: Table


@dataclass(frozen=True)
class View:
    """Parts left empty are not drawn.

    alerts: what also needs attention, whatever the banner says.
    traces: whether to plot the gauges' velocities over time.
    figures: (name, value) pairs in large type; `facts` are pairs in small type.
    report: whether the server has a training report to show.
    last: the session has ended, so the page should keep this view when the server goes.
    """

    page: str
    banner: Banner
    gauges: tuple[Gauge, ...] = ()
    meters: tuple[Meter, ...] = ()
    buttons: tuple[Button, ...] = ()
    steps: tuple[Step, ...] = ()
    progress: Progress | None = None
    traces: bool = False
    figures: tuple[tuple[str, str], ...] = ()
    facts: tuple[tuple[str, str], ...] = ()
    alerts: tuple[Banner, ...] = ()
    notes: tuple[str, ...] = ()
    table: Table | None = None
    picture: Picture | None = None
    report: bool = False
    last: bool = False


@dataclass(frozen=True)
class Sight:
    """What a simulated wearer takes in of one joint, in 0…1.

    With a `target`, `hand` is the wearer's to move; without one it is a cue to copy.
    `rest` is where the drawn joint is when it is relaxed. `grasp` names the way to close it.
    `steered`: effort sets this joint's speed, and not its position.
    """

    hand: float
    rest: float
    target: float | None = None
    width: float = 0.0
    grasp: str = ""
    steered: bool = False
