"""The Enhanced Oriented Graph as Graphviz text, in Ivaldi et al. 2011's symbols."""

from collections.abc import Iterator

from wbd_node.contacts.graph import Subgraph
from wbd_node.estimation.estimate import Estimate
from wbd_node.model.robot import Robot

_BLACK = "style=filled fillcolor=black fontcolor=white"


def to_graphviz(estimate: Estimate) -> str:
    """The graph of one cycle.

    A black triangle is the source of kinematics; a black rhombus is a known wrench, a
    white one an unknown.
    """
    robot = estimate.situation.dynamics.robot
    reference = estimate.situation.reference
    lines = [
        "digraph eog {",
        "rankdir=LR; node [shape=ellipse fontname=Helvetica fontsize=10];",
    ]
    for index, subgraph in enumerate(estimate.graph):
        lines += _cluster(robot, index, subgraph)
    lines += _edges(robot, estimate.situation.cut.working)
    lines += [
        f"reference [shape=invtriangle label={_quoted(reference.name)} {_BLACK}];",
        f"reference -> link{reference.link};",
        "}",
    ]
    return "\n".join(lines)


def _cluster(robot: Robot, index: int, subgraph: Subgraph) -> Iterator[str]:
    title = f"subgraph {index}: {subgraph.unknowns} unknowns"
    yield f'subgraph cluster_{index} {{ label="{title}";'
    for link in subgraph.region.links:
        yield f"link{link} [label={_quoted(robot.link_names[link])}];"
    for contact in subgraph.contacts:
        label = _quoted(f"{contact.source} {contact.kind}")
        style = _BLACK if contact.kind == "known" else ""
        yield f"contact{contact.id} [shape=diamond label={label} {style}];"
        yield f"contact{contact.id} -> link{contact.link};"
    yield "}"


def _edges(robot: Robot, working: frozenset[int]) -> Iterator[str]:
    """From each link's parent to it, through the working sensor that is in between."""
    sensors = {robot.sensors[i].child_link: robot.sensor_names[i] for i in working}
    for link in robot.links_from_root[1:]:
        via = ""
        if link in sensors:
            label = _quoted(sensors[link])
            yield f"sensor{link} [shape=diamond label={label} {_BLACK}];"
            via = f"sensor{link} -> "
        yield f"link{robot.parent_link[link]} -> {via}link{link};"


def _quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
