"""Reads the device's yarprobotinterface file, as labs really write it."""

import re
import xml.etree.ElementTree as ET
from pathlib import Path
from typing import Any

from wbd_node.compat.conversion import Remark
from wbd_node.compat.device_neighbours import lost_devices
from wbd_node.errors import InputError
from wbd_node.files import parse_xml, read_text
from wbd_node.wire.bottle import parse_bottle

_XINCLUDE = "http://www.w3.org/2001/XInclude"
_INCLUDE = f"{{{_XINCLUDE}}}include"
_INCLUDE_WITHOUT_NAMESPACE = re.compile(r"<xi:include\b(?![^>]*xmlns:xi\b)")
_BOOLEANS = {"true": True, "false": False}
MAX_INCLUDES = 8  # within each other


def read_device_parameters(path: Path) -> dict[str, Any]:
    """The wholeBodyDynamics device's parameters by name. A group is a dict.

    Commas and spaces both separate items. `attach` has the devices that it reads.

    Raises:
        InputError: The file, or one that it includes, is malformed or has no device.
    """
    return _parameters(_find_device(path), path, depth=0)


def read_lost_devices(path: Path) -> list[Remark]:
    """Remarks on the file's other devices, where the node cannot do their work."""
    attached = _attached_devices(_find_device(path))
    return lost_devices(_read(path), attached.values())


def _read(path: Path) -> ET.Element:
    """YARP takes `xi:include` as a plain name, so many files never declare `xi`."""
    declared = f'<xi:include xmlns:xi="{_XINCLUDE}"'
    return parse_xml(_INCLUDE_WITHOUT_NAMESPACE.sub(declared, read_text(path)), path)


def _find_device(path: Path) -> ET.Element:
    root = _read(path)
    for device in root.iter("device"):
        if device.get("type", "").lower() == "wholebodydynamics":
            return device
    files = [element.get("href", "") for element in root.iter(_INCLUDE)]
    included = [file for file in files if "wholebody" in file.lower()]
    hint = f"; give the file that it includes, {included[0]}" if included else ""
    raise InputError(f'{path} has no <device type="wholebodydynamics">{hint}')


def _parameters(parent: ET.Element, path: Path, depth: int) -> dict[str, Any]:
    """Those within an element of this file. Of two with one name, the first counts."""
    parameters: dict[str, Any] = {}
    for element in parent:
        name = element.get("name", "").strip()
        where = f"{path}, {name}"
        if element.tag == "param":
            parameters.setdefault(name, _value(element, where))
        elif element.tag == "paramlist":
            parameters.setdefault(name, [_value(item, where) for item in element])
        elif element.tag == "group":
            parameters.setdefault(name, {}).update(_parameters(element, path, depth))
        elif element.tag == "action" and element.get("type") == "attach":
            parameters["attach"] = _attached_devices(element)
        elif element.tag in (_INCLUDE, "params"):
            parameters = _nested_parameters(element, path, depth + 1) | parameters
    return parameters


def _nested_parameters(element: ET.Element, path: Path, depth: int) -> dict[str, Any]:
    """Those of a `params` block, or of the file that an `include` names."""
    if depth > MAX_INCLUDES:
        raise InputError(
            f"{path}: files include each other more than {MAX_INCLUDES} deep"
        )
    if element.tag != _INCLUDE:
        return _parameters(element, path, depth)
    included = path.parent / element.get("href", "")
    return _parameters(_read(included), included, depth)


def _attached_devices(parent: ET.Element) -> dict[str, str]:
    """The name of each device that is listed within an element, by its role."""
    items = parent.iter("elem")
    return {item.get("name", ""): (item.text or "").strip() for item in items}


def _value(element: ET.Element, where: str) -> Any:
    """An element's text as one value, or as a list if it has more or none."""
    try:
        items = parse_bottle((element.text or "").replace(",", " "))
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    if len(items) != 1:
        return items
    [item] = items
    return _BOOLEANS.get(item.lower(), item) if isinstance(item, str) else item
