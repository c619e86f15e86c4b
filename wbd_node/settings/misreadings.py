"""What YAML takes for something else than its writer probably meant."""

from collections.abc import Iterator, Mapping

from wbd_node.files import CURLY_QUOTED, NumberInOtherBase


def misreadings(content: object, key: str = "") -> Iterator[tuple[str, str]]:
    """The dotted key of each such value in parsed YAML, and a sentence on it."""
    if isinstance(content, Mapping):
        for name, value in content.items():
            yield from misreadings(value, f"{key}.{name}" if key else str(name))
    elif isinstance(content, list):
        for item in content:
            yield from misreadings(item, key)
    elif isinstance(content, NumberInOtherBase):
        read = f"{key} has {content.written}, which YAML reads as {content:d}"
        if ":" in content.written:
            yield key, f"{read}, since a colon means base 60; write a plain number"
        else:
            meant = int(content.written.replace("_", ""))
            yield key, f"{read}, since a leading zero means base 8; write {meant}"
    elif isinstance(content, str) and (quoted := CURLY_QUOTED.search(content)):
        read = f"{key} has {quoted[0]}, whose curly quotes stay in the name"
        yield key, f"{read}; write {quoted['name']}"
