"""The stages of a fit with terms.

A background that learns from whole sequences is first fitted alone, since slow excitation would take its
events before it had found them. The first stage then fits everything but the sparse links. If the links
joined at the start, they would take events that the factors explain better for new data. So they join later,
with the factors turned down to make room.
"""

from typing import NamedTuple

from ..parameters import Excitation
from ..settings import Settings

_BACKGROUND_EPOCHS = 15  # in which sequences sort themselves into topics; each costs about half an epoch
_HELD_EPOCHS = 40  # of --epochs, or half if that is less, are kept for the stages that hold the factors
_EPOCHS_BEFORE_JOINT = 4  # enough for rough decays, which the search for links needs
# The links' discount and price come in over so many epochs. Applied at once, they remove true links.
_JOINT_RAMP = 12
_HELD_RAMP = 7  # shorter, since only the links and the background move
_SETTLING_EPOCHS = 3  # at the full price, after which the held-out score of a held fit hardly moves


class Stage(NamedTuple):
    epochs: int | None  # None: until the fit converges
    proposes: bool = False  # it begins by adding candidate links
    ramps: bool = False  # the links' discount and price rise from 0 to their full values
    excitation: Excitation = "fitted"


BACKGROUND_STAGE = Stage(_BACKGROUND_EPOCHS, excitation="none")


def first_stage_epochs(settings: Settings, has_inherited_links: bool) -> int:
    """The most epochs of the first stage, if `link_stages` follow. It ends sooner if it converges."""
    most = max(settings.epochs // 2, settings.epochs - _HELD_EPOCHS)
    if settings.holds_factors:
        return most
    return 0 if has_inherited_links else min(most, _EPOCHS_BEFORE_JOINT)


def link_stages(settings: Settings, epochs_left: int) -> list[Stage]:
    """The stages after the first. The fit may not converge before it has reached the last."""
    held = settings.holds_factors
    ramp = max(1, min(_HELD_RAMP if held else _JOINT_RAMP, epochs_left))
    last = Stage(None, excitation="fixed" if held else "fitted")
    search = last._replace(epochs=ramp, proposes=True, ramps=True)
    # Fitted jointly, the links move the decays, so the first candidates were found with the wrong ones.
    searches = [search] if held or epochs_left < 2 * _JOINT_RAMP else [search, search]
    return [*searches, last._replace(epochs=_SETTLING_EPOCHS), last]


def stage_at(stages: list[Stage], epoch: int) -> tuple[Stage, int]:
    """The stage in which an epoch falls, counted from 0 at their start, and its epochs before that one."""
    for stage in stages:
        if stage.epochs is None or epoch < stage.epochs:
            break
        epoch -= stage.epochs
    return stage, epoch
