"""Which of a station table's ids each node has."""

from collections import defaultdict
from collections.abc import Collection, Sequence

from vswatch.errors import InputError
from vswatch.formats.channel_ids import station_code
from vswatch.formats.recorders.nodes import Node


def name_nodes(nodes: Collection[Node], table: Sequence[str]) -> dict[Node, str]:
    """The id whose station is the node's serial number, or else its own, which may not be in the table.

    A table names Fairfield's nodes either by serial number or by receiver point. Both are small numbers, so the
    way that fits more of the table holds for all.
    """
    by_code = defaultdict[str, list[str]](list)
    for one in table:
        by_code[station_code(one).lstrip("0")].append(one)
    by_serial = {node: ids[0] for node in nodes if len(ids := by_code[node.serial]) == 1}
    by_point = {
        node: at for node in nodes if node.point and (at := _at_point(node, by_code[node.point.lstrip("0")]))
    }
    rivals = {node: one for node, one in by_serial.items() if node.point}
    lead = len(set(by_point.values())) - len(set(rivals.values()))
    if lead > 0 or any(node.label == one for node, one in by_point.items()):
        by_serial = {node: one for node, one in by_serial.items() if node not in rivals} | by_point
    elif lead == 0 and by_point != rivals:
        raise InputError(
            "the station table's numbers fit Fairfield's receiver points as well as its serial numbers; "
            f"write whole ids of line, point and index, as in {min(node.default_id for node in by_point)}"
        )
    return {
        node: by_serial.get(node) or (node.label if node.label and node.label in table else node.default_id)
        for node in nodes
    }


def _at_point(node: Node, ids: Sequence[str]) -> str | None:
    """Of the ids with its point, the one whose line and index, where it gives them, are the node's."""
    line, _, index, _ = node.default_id.split(".")
    fitting = [
        one
        for one in ids
        for network, _, location, _ in [one.split(".")]
        if (network == line or not network.isdecimal()) and location in (index, "")
    ]
    return fitting[0] if len(fitting) == 1 else None
