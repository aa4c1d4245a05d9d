"""Mappings and lists that know where they were written, so that an error can name the line."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from nrsa_cli.errors import InputError


class ConfigBlock(dict[str, Any]):
    """A mapping, with the place where it begins and the place of each key. Python's arguments have none."""

    def __init__(self, place: str) -> None:
        self.place = place
        self.places: dict[str, str] = {}

    def put(self, key: str, value: object, place: str) -> None:
        self[key], self.places[key] = value, place

    def place_of(self, key: str) -> str:
        return f"{self.places.get(key, self.place)}: {key}"


class ConfigList(list[Any]):
    """A list. `stray_comma` shows two items that look like one number, such as 0,5 or 1,000."""

    stray_comma: str | None = None

    @property
    def comma_advice(self) -> str:
        return comma_advice(self.stray_comma or "")


def comma_advice(written: str) -> str:
    return (
        f"the comma in {written} separates two items. Write numbers with a decimal point and no thousands "
        "separator, and put a space after a comma that separates."
    )


class PlacedError(InputError):
    """An error that names its file and line already."""


@contextmanager
def at(place: str) -> Iterator[None]:
    """Prefixes the place to any input error that has none."""
    try:
        yield
    except PlacedError:
        raise
    except InputError as error:
        raise PlacedError(f"{place}: {error}".removeprefix(": ")) from None


def duplicate_key(key: str, place: str, first_place: str) -> PlacedError:
    first = first_place.rpartition(", ")[2]
    return PlacedError(f"{place}: duplicate key '{key}', first given on {first}. Remove one.")
