"""What the levels of an image folder stand for: split, client, class, or nothing."""

import re
from collections.abc import Iterable
from typing import NamedTuple

TRAIN = ("train", "training")
#: In order of preference.
HELD_OUT = ("test", "testing", "val", "valid", "validation")

_CLIENT = re.compile(
    r"(client|user|site|node|device|party|worker|silo|writer|hospital)([\W_\d].*)?", re.IGNORECASE
)

#: The names of the folders on the way from the root to some images.
Place = tuple[str, ...]


class Meaning(NamedTuple):
    held_out: bool
    client: str | None
    label: str


def named(names: Iterable[str], choices: tuple[str, ...]) -> str | None:
    """The name that is the first of the choices to be there, in any letter case."""
    spelled = {name.lower(): name for name in sorted(names)}
    return next((spelled[choice] for choice in choices if choice in spelled), None)


def interpret(places: list[Place], layout: str | None) -> dict[Place, Meaning]:
    """What the images in each place are. A place that is left out is of no use."""
    train, test, clients_on_top = _split(places)
    by_client = layout == "clients" if layout else clients_on_top or _has_clients(train, test)
    meanings = {
        place: Meaning(False, names[0] if by_client else None, names[by_client])
        for place, names in train.items()
        if len(names) > by_client
    }
    classes = {meaning.label for meaning in meanings.values()}
    clients = {meaning.client for meaning in meanings.values()}
    for place, names in test.items():
        below_client = by_client and len(names) > 1
        below_client = below_client and (names[0] in clients or names[0] not in classes)
        if names:
            meanings[place] = Meaning(True, None, names[below_client])
    return meanings


def _split(places: list[Place]) -> tuple[dict[Place, Place], dict[Place, Place], bool]:
    """Each training and test place without its split's name, and whether clients are above it."""

    def pick(among: list[Place], level: int, choices: tuple[str, ...]) -> dict[Place, Place]:
        name = named({place[level] for place in among if len(place) > level}, choices)
        return {p: p[:level] + p[level + 1 :] for p in among if p[level : level + 1] == (name,)}

    train, test = pick(places, 0, TRAIN), pick(places, 0, HELD_OUT)
    if any(train.values()) or (train and test):  # Otherwise `train` is a class, of vehicles.
        return train, test, False
    tops: dict[str, list[Place]] = {}
    for place in places:
        if place and place not in test:
            tops.setdefault(place[0], []).append(place)
    below = {top: pick(own, 1, TRAIN) for top, own in tops.items()}
    if tops and all(below.values()):
        train = {place: names for own in below.values() for place, names in own.items()}
        for own in tops.values():
            test |= pick(own, 1, HELD_OUT)
        return train, test, all(len(names) > 1 for names in train.values())
    if any(len(names) > 1 for own in below.values() for names in own.values()):
        lacking = next(top for top, own in below.items() if not own)
        raise ValueError(f"{lacking} has no train/ in it, as the folders beside it have")
    test = test if any(test.values()) else {}
    return {place: place for place in places if place not in test}, test, False


def _has_clients(train: dict[Place, Place], test: dict[Place, Place]) -> bool:
    """Whether the training images are in <client>/<class>/, or else in <class>/<anything>/."""
    paths = [names for names in train.values() if names]
    if not paths or any(len(names) == 1 for names in paths):
        return False
    first, second = {names[0] for names in paths}, {names[1] for names in paths}
    if tested := {names[0] for names in test.values() if len(names) == 1}:
        return tested <= second and not tested <= first
    if all(_CLIENT.fullmatch(name) for name in first):
        return True
    if len(second) == len({names[:2] for names in paths}):  # No subfolder's name comes twice.
        return False
    raise ValueError(
        f"{'/'.join(paths[0][:2])} may be <client>/<class> or <class>/<subfolder>; "
        'set data.layout to "clients" or "classes"'
    )
