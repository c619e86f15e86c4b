"""The Enhanced Oriented Graph as Graphviz text, in the symbols of Ivaldi et
al. 2011.
"""

from wbd_node.estimation.estimate import Estimate


def _quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def to_graphviz(estimate: Estimate) -> str:
    """A black triangle is the source of kinematics; a black rhombus is a known wrench,
    a white one an unknown.
    """
    robot, reference = estimate.situation.dynamics.robot, estimate.situation.reference
    black = "style=filled fillcolor=black fontcolor=white"
    lines = [
        "digraph eog {",
        "rankdir=LR; node [shape=ellipse fontname=Helvetica fontsize=10];",
    ]
    for index, subgraph in enumerate(estimate.graph):
        lines.append(
            f"subgraph cluster_{index} "
            f'{{ label="subgraph {index}: {subgraph.unknowns} unknowns";'
        )
        lines += [
            f"link{link} [label={_quoted(robot.link_names[link])}];"
            for link in subgraph.region.links
        ]
        for contact in subgraph.contacts:
            label = _quoted(f"{contact.source} {contact.kind}")
            lines.append(
                f"contact{contact.id} [shape=diamond label={label} "
                f"{black if contact.kind == 'known' else ''}];"
            )
            lines.append(f"contact{contact.id} -> link{contact.link};")
        lines.append("}")
    cuts = {
        sensor.child_link: sensor.name
        for sensor, works in zip(robot.sensors, estimate.situation.working, strict=True)
        if works
    }
    for link in robot.links_from_root[1:]:
        via = f"sensor{link} -> " if link in cuts else ""
        if via:
            lines.append(
                f"sensor{link} [shape=diamond label={_quoted(cuts[link])} {black}];"
            )
        lines.append(f"link{robot.parent_link[link]} -> {via}link{link};")
    lines += [
        f"reference [shape=invtriangle label={_quoted(reference.name)} {black}];",
        f"reference -> link{reference.link};",
    ]
    return "\n".join([*lines, "}"])
