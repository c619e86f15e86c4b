"""Read a yarprobotinterface file for the wholeBodyDynamics device, as labs really write
them.
"""

import xml.etree.ElementTree as ET
from pathlib import Path
from typing import Any

from wbd_node.errors import InputError
from wbd_node.files import read_xml
from wbd_node.wire.bottle import parse_bottle

_INCLUDE = "{http://www.w3.org/2001/XInclude}include"
MAX_INCLUDES = 8


def read_device_parameters(path: Path) -> dict[str, Any]:
    """Parameters by name; a group is a dict, a list a list.

    Commas and spaces both separate items. `attach` has the devices that it reads.
    """
    return _parameters(_find_device(path), path, 0)


def _find_device(path: Path) -> ET.Element:
    root = read_xml(path)
    for device in root.iter("device"):
        if device.get("type", "").lower() == "wholebodydynamics":
            return device
    included = [
        name
        for element in root.iter(_INCLUDE)
        if "wholebody" in (name := element.get("href", "")).lower()
    ]
    hint = f"; give the file that it includes, {included[0]}" if included else ""
    raise InputError(f'{path} has no <device type="wholebodydynamics">{hint}')


def _parameters(parent: ET.Element, path: Path, depth: int) -> dict[str, Any]:
    parameters: dict[str, Any] = {}
    for element in parent:
        name = element.get("name", "").strip()
        if element.tag == "param":
            parameters.setdefault(name, _value(element.text or "", f"{path}, {name}"))
        elif element.tag == "paramlist":
            parameters.setdefault(
                name, [_value(item.text or "", f"{path}, {name}") for item in element]
            )
        elif element.tag == "group":
            parameters.setdefault(name, {}).update(_parameters(element, path, depth))
        elif element.tag == "action" and element.get("type") == "attach":
            parameters["attach"] = {
                item.get("name", ""): (item.text or "").strip()
                for item in element.iter("elem")
            }
        elif element.tag in (_INCLUDE, "params"):
            if depth >= MAX_INCLUDES:
                raise InputError(
                    f"{path}: files include each other more than {MAX_INCLUDES} deep"
                )
            source = (
                path.parent / element.get("href", "")
                if element.tag == _INCLUDE
                else path
            )
            parameters = (
                _parameters(
                    read_xml(source) if element.tag == _INCLUDE else element,
                    source,
                    depth + 1,
                )
                | parameters
            )
    return parameters


def _value(text: str, origin: str) -> Any:
    try:
        items = parse_bottle(text.replace(",", " "))
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    if len(items) != 1:
        return items
    return (
        {"true": True, "false": False}.get(items[0].lower(), items[0])
        if isinstance(items[0], str)
        else items[0]
    )
