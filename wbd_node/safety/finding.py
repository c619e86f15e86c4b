"""What a check goes by, and what it finds."""

from dataclasses import dataclass
from enum import Enum, auto

from wbd_node.sensing.table import ChannelTable
from wbd_node.settings import Settings


class Severity(Enum):
    """What follows from a finding. The reading is withheld in every case."""

    NO_FAULT = auto()  # a sound source does that now and then
    FAULT = auto()  # the last good reading stands in for a while
    FAILURE = auto()  # the source has failed at once


@dataclass(frozen=True, slots=True)
class Finding:
    """Something wrong with a source.

    Attributes:
        problem: A `Problem`, or the reason that a `Sample` gives in `rejected`.
        since: When it began, in seconds on the samples' clock.
        channel: The joint or axis concerned, where it is a single one.
    """

    problem: str
    since: float
    channel: str = ""
    severity: Severity = Severity.FAULT


class Context:
    """What is known about the whole robot when one of its readings is checked.

    Attributes:
        is_simulator: As the settings declare it.
        has_stamps: Whether the sources stamp their own readings, as ports do.
        has_velocities: Whether the caller gives the joints' velocities.
        has_noise: Whether any sensor has shown a real one's noise. It stays false in a
            simulator, which may give noise to some sensors and not to others.
    """

    def __init__(self, table: ChannelTable, settings: Settings) -> None:
        self.table = table
        self.limits = settings.health
        self.is_simulator = settings.is_simulator
        self.has_stamps = False
        self.has_velocities = False
        self.has_noise = False

    @property
    def is_synthetic(self) -> bool:
        """Whether a program may be trying out states that need not follow on.

        Ports bring stamps and no velocities, and real sensors bring noise.
        """
        return not self.has_noise and (self.has_velocities or not self.has_stamps)
