"""How errors in the balance of each subgraph reach the torques and the contacts.

With W the wrench that a link needs, F a sensor's wrench on its child link, and S a
joint's twist, all in the root's frame:

    N = Σ W - F(above) + Σ F(below)     a subgraph's net external wrench
    C = G N                             a contact's share of it
    τ = S · (Σ W - Σ C)                 over all that lies beyond the joint
"""

import numpy as np

from wbd_node.contacts.contact import Contact
from wbd_node.contacts.sharing import BALANCE_ERROR
from wbd_node.estimation.uncertainty.operating_point import OperatingPoint
from wbd_node.estimation.uncertainty.posture import (
    Outputs,
    Posture,
    each_times,
    skews,
)
from wbd_node.model.spatial import Array

UNSEEN_PUSH = 10.0  # N, of a force that nothing measures
SKIN_POINT_SD = 0.005  # m
# Skin is blind to shear, so a force that it alone measures is this share off.
SKIN_FORCE_SHARE = 0.2


class Propagation:
    """The outputs of one estimate, in this order: each joint's torque, each subgraph's
    net wrench in the root's frame, and each contact's force in its link's axes.

    Attributes:
        outputs: How they depend on the links.
        torques, net_wrenches, forces: Where those three kinds are among them.
        per_sensor: (outputs, sensors, 6), their change with each sensor's wrench.
    """

    def __init__(self, posture: Posture, estimate: OperatingPoint) -> None:
        graph = estimate.graph
        self._posture = posture
        self._estimate = estimate
        self._contacts = [contact for part in graph for contact in part.contacts]
        self._links = np.array([c.link for c in self._contacts], dtype=np.intp)
        self._tops = np.array([part.region.top for part in graph], dtype=np.intp)
        joints = len(posture.twists)
        self.torques = slice(0, joints)
        self.net_wrenches = slice(joints, joints + 6 * len(graph))
        self.forces = slice(self.net_wrenches.stop, None)

        # A force's axes in a link are the first columns of that link's rotation.
        force_axes = np.zeros((len(self._links), 3, 6))
        force_axes[:, :, :3] = posture.to_root[self._links, :3, :3].transpose(0, 2, 1)
        units = np.tile(np.eye(6), (len(graph), 1))
        self._directions = np.vstack([posture.twists, units, force_axes.reshape(-1, 6)])
        self._region_of_link = np.array(estimate.situation.cut.region_of_link)
        self._per_contact = self._change_per_contact()
        self._spreads = [self._spread_of(contact) for contact in self._contacts]
        self._per_net = self._change_per_net_wrench()

        robot = estimate.situation.dynamics.robot
        above = self._region_of_link[[s.parent_link for s in robot.sensors]]
        below = self._region_of_link[posture.skeleton.sensor_links]
        self.per_sensor = self._per_net[:, above] - self._per_net[:, below]
        self.outputs = self._outputs()

    def contact_effects(self) -> Array:
        """(outputs, n): one standard deviation of each thing that is unknown about the
        contacts: their places, and how they share their subgraph's wrench.
        """
        effects: list[Array] = [np.zeros((len(self._directions), 0))]
        for index, contact in enumerate(self._contacts):
            region = self._region_of_link[contact.link]
            # The sensors feel such a wrench too, and part of it comes back as shares.
            missed = self._per_contact[:, index] - self._per_net[:, region]
            if len(self._estimate.graph[region].contacts) > 1:
                effects.append(missed @ self._spreads[index])
            if not contact.absorbs_any_wrench:
                force = self._estimate.link_wrenches[contact.link, :3]
                effects.append(missed @ self._unmodelled(contact, force))
        return np.hstack(effects)

    def _change_per_contact(self) -> Array:
        """(outputs, contacts, 6)."""
        count = len(self._contacts)
        signs = np.zeros((len(self._directions), count))
        signs[self.torques] = -self._posture.skeleton.moves[:, self._links]
        regions = np.arange(len(self._tops))
        is_inside = self._region_of_link[self._links] == regions[:, None]
        signs[self.net_wrenches] = np.repeat(is_inside, 6, axis=0)
        signs[self.forces] = np.repeat(np.eye(count), 3, axis=0)
        return np.asarray(signs[:, :, None] * self._directions[:, None])

    def _change_per_net_wrench(self) -> Array:
        """(outputs, subgraphs, 6). What the contacts cannot take stays at the top."""
        graph = self._estimate.graph
        moves = self._posture.skeleton.moves
        per_net = np.zeros((len(self._directions), len(graph), 6))
        first = 0
        for index, subgraph in enumerate(graph):
            own = range(first, first + len(subgraph.contacts))
            first = own.stop
            if len(own) == 1 and subgraph.contacts[0].absorbs_any_wrench:
                per_net[:, index] = self._per_contact[:, own[0]]
                continue
            top = subgraph.region.top
            slack = self._posture.to_root[top] * np.repeat(BALANCE_ERROR, 3)
            per_slack = np.zeros_like(self._directions)
            per_slack[self.torques] = -moves[:, [top]] * self._posture.twists
            spreads = np.hstack([slack, *(self._spreads[c] for c in own)])
            effects = [self._per_contact[:, c] @ self._spreads[c] for c in own]
            shares = np.linalg.solve(spreads @ spreads.T, spreads).T
            per_net[:, index] = np.hstack([per_slack @ slack, *effects]) @ shares
        per_net[self.net_wrenches] = np.eye(6 * len(graph)).reshape(-1, len(graph), 6)
        return per_net

    def _outputs(self) -> Outputs:
        posture = self._posture
        skeleton = posture.skeleton
        external = each_times(posture.to_root, self._estimate.link_wrenches)
        in_joints = skeleton.moves @ (posture.needed - external)
        is_inside = self._region_of_link == np.arange(len(self._tops))[:, None]
        nets = np.repeat(is_inside @ external, 6, axis=0)
        contacts = np.repeat(external[self._links], 3, axis=0)
        links = (
            skeleton.joint_links,
            np.repeat(self._tops, 6),
            np.repeat(self._links, 3),
        )
        # Indexing would give an order in memory that every reshape has to copy.
        per_link = self._per_net.take(self._region_of_link, axis=1)
        per_link[self.torques] += skeleton.moves[:, :, None] * posture.twists[:, None]
        return Outputs(
            directions=self._directions,
            wrenches=np.vstack([in_joints, nets, contacts]),
            links=np.concatenate(links),
            per_link=per_link,
        )

    def _spread_of(self, contact: Contact) -> Array:
        """(6, n): the wrenches that a contact may take, in the root's frame."""
        spread = np.reshape(contact.prior(), (-1, 6))[1:]
        return np.asarray(self._posture.to_root[contact.link] @ spread.T)

    def _unmodelled(self, contact: Contact, force: Array) -> Array:
        """(6, 6): what a contact may exert beyond what its kind allows.

        Its `force`, N in the link's axes, may act at another point. If the F/T sensors
        have no say in that force, it may be another one.
        """
        is_felt = contact.source == "skin"
        point_sd = contact.point_sd or SKIN_POINT_SD * is_felt
        force_sd = 0.0
        if is_felt and not contact.spread:
            force_sd = SKIN_FORCE_SHARE * float(np.linalg.norm(force)) or UNSEEN_PUSH
        arm, turn = skews(np.array([contact.point, force]))
        wrenches = np.zeros((6, 6))
        wrenches[:3, :3] = force_sd * np.eye(3)
        wrenches[3:, :3] = force_sd * arm
        wrenches[3:, 3:] = point_sd * turn
        return np.asarray(self._posture.to_root[contact.link] @ wrenches)
