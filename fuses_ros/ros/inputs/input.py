"""A subscription that follows the QoS that its publishers offer, and counts what never arrives."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions, QoSPolicyKind
from rclpy.subscription import Subscription
from rclpy.utilities import get_rmw_implementation_identifier

from ...media.frames import nanoseconds
from ..parameters import QOS_OVERRIDES, given_value
from .overflow import Overflow

try:
    from rclpy.event_handler import SubscriptionEventCallbacks, UnsupportedEventTypeError
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks, UnsupportedEventTypeError

QUEUE = 5  # messages
MAX_COPIES = 256  # by which one subscription may be ahead of another
HANDOVER_SECONDS = 1.0  # for which an old subscription stays, unless the new one is heard sooner


class _Offer(NamedTuple):
    reliable: bool
    latched: bool = False


class Input:
    """Calls `on_message` with each message, and `on_lost` with each number found missing.

    A subscription's QoS is fixed when it is made. A reliable one does not hear a best-effort
    publisher, and a best-effort one loses large images. So `follow` keeps one subscription for each
    kind of publisher that the topic has, and a message that comes by two is passed on once.

    Gaps in the publisher's sequence numbers show every loss. Where rclpy (Humble's) or the
    middleware gives none, the middleware's own event shows those in the transport. Cyclone DDS
    gives neither, so there `Overflow` estimates them.
    """

    def __init__(
        self,
        node: Any,
        kind: Any,
        topic: str,
        reliability: str,
        on_message: Callable[[Any], object],
        on_lost: Callable[[int], object] | None = None,
        may_latch: bool = False,
        queue: int = 1,
    ):
        """`may_latch` asks a transient-local publisher for what it sent before. So does a `queue`
        of more than one message, which is for those who want them all.
        """
        self._node, self._kind, self._name = node, kind, topic
        self._on_message, self._on_lost = on_message, on_lost or (lambda count: None)
        self.topic: str = node.resolve_topic_name(topic)
        override = f"qos_overrides.{self.topic}.subscription"
        self._reliability = given_value(node, f"{override}.reliability") or reliability
        self._may_latch = (may_latch or queue > 1) and not given_value(
            node, f"{override}.durability"
        )
        self._depth = max(queue, QUEUE)
        self._subscriptions: dict[_Offer, Any] = {}
        self._wanted: set[_Offer] = set()
        self._unheard: set[_Offer] = set()
        self._changed = 0.0  # when the wanted ones last did
        # Messages whose copy may yet come: each one's subscription, stamp and sequence number.
        self._passed: deque[tuple[_Offer, int, int | None]] = deque(maxlen=MAX_COPIES)
        self._senders: set[bytes] = set()
        self._sequence: int | None = None
        self._overflow: Overflow | None = None
        is_live = queue == 1  # a replay's stamps jump when the user seeks
        is_cyclone = "cyclonedds" in get_rmw_implementation_identifier()
        self._estimates = bool(on_lost) and is_live and is_cyclone
        self.follow()

    @property
    def subscription(self) -> Any:
        """The one that counts: of several, the most reliable."""
        return self._subscriptions[max(self._wanted)]

    @property
    def is_reliable(self) -> bool:
        return max(self._wanted).reliable

    def publishers(self) -> list[Any]:
        kind = f"sensor_msgs/msg/{self._kind.__name__}"
        found = self._node.get_publishers_info_by_topic(self.topic)
        return [publisher for publisher in found if publisher.topic_type == kind]

    def wrong_types(self) -> str:
        """What is published on the topic that it cannot hear, or nothing."""
        ours = f"sensor_msgs/msg/{self._kind.__name__}"
        found = self._node.get_publishers_info_by_topic(self.topic)
        others = sorted({publisher.topic_type for publisher in found} - {ours})
        return f"{self.topic} carries {' and '.join(others)}, not {ours}" if others else ""

    def follow(self) -> None:
        """Look at the publishers. Call it several times a second, on the executor's thread."""
        # Best effort hears whoever comes, and makes no driver warn of an incompatible QoS.
        publishers = self.publishers()
        wanted = {self._suits(p.qos_profile) for p in publishers} or {self._suits(None)}
        senders = {bytes(publisher.endpoint_gid) for publisher in publishers}
        if senders != self._senders:  # a new publisher numbers its messages afresh
            self._senders, self._sequence = senders, None
            self._overflow = Overflow(QUEUE) if self._estimates and len(senders) == 1 else None
        if wanted != self._wanted:
            self._wanted, self._changed = wanted, time.monotonic()
            self._unheard = wanted - self._subscriptions.keys()
            self._subscriptions |= {offer: self._subscribe(offer) for offer in self._unheard}
        if not self._unheard or time.monotonic() > self._changed + HANDOVER_SECONDS:
            for offer in self._subscriptions.keys() - wanted:
                self._node.destroy_subscription(self._subscriptions.pop(offer))

    def close(self) -> None:
        for subscription in self._subscriptions.values():
            self._node.destroy_subscription(subscription)

    def _suits(self, offered: QoSProfile | None) -> _Offer:
        reliable = self._reliability == "reliable"
        if offered is None:
            return _Offer(reliable)
        if self._reliability == "auto":
            reliable = offered.reliability == ReliabilityPolicy.RELIABLE
        kept = offered.durability == DurabilityPolicy.TRANSIENT_LOCAL
        return _Offer(reliable, reliable and kept and self._may_latch)

    def _subscribe(self, offer: _Offer) -> Any:
        qos = QoSProfile(
            depth=self._depth,
            reliability=ReliabilityPolicy["RELIABLE" if offer.reliable else "BEST_EFFORT"],
            durability=DurabilityPolicy["TRANSIENT_LOCAL" if offer.latched else "VOLATILE"],
        )
        # An override is a read-only parameter, which would keep the first subscription's value.
        follows = {
            QoSPolicyKind.RELIABILITY: self._reliability == "auto",
            QoSPolicyKind.DURABILITY: self._may_latch,
        }
        kinds = [kind for kind in QOS_OVERRIDES.policy_kinds if not follows.get(kind)]

        def on_numbered(message: Any, info: Mapping[str, Any]) -> None:
            self._receive(offer, message, info.get("publication_sequence_number"))

        def on_plain(message: Any) -> None:
            self._receive(offer, message, None)

        def subscribe(**events: Any) -> Any:
            return self._node.create_subscription(
                self._kind,
                self._name,  # before remapping, where we can, so that a rule applies only once
                on_numbered if hasattr(Subscription, "CallbackType") else on_plain,
                qos,
                qos_overriding_options=QoSOverridingOptions(kinds),
                event_callbacks=SubscriptionEventCallbacks(**events),
            )

        # A mismatch that we are about to mend is not worth rclpy's warning.
        quiet = {"use_default_callbacks": self._reliability != "auto"}
        try:
            return subscribe(message_lost=self._on_loss_event, **quiet)
        except UnsupportedEventTypeError:
            return subscribe(**quiet)

    def _receive(self, offer: _Offer, message: Any, sequence: int | None) -> None:
        self._unheard.discard(offer)
        stamp = nanoseconds(message.header.stamp)
        if self._is_copy(offer, stamp, sequence):
            return
        if self._overflow and not sequence and (lost := self._overflow.lost_before(stamp)):
            self._on_lost(lost)
        step = sequence - self._sequence if sequence and self._sequence else 1
        # The numbers of two publishers cannot be told apart.
        if step != 1 and self._node.count_publishers(self.topic) == 1:
            if step > 1:
                self._on_lost(step - 1)
            elif len(self._subscriptions) > 1:
                return  # the other subscription lost it, and has brought a newer one since
        self._sequence = sequence
        self._on_message(message)

    def _is_copy(self, offer: _Offer, stamp: int, sequence: int | None) -> bool:
        """Whether another subscription has brought this message. If not, it is noted."""
        for passed in self._passed:
            if passed[0] != offer and passed[1:] == (stamp, sequence):
                self._passed.remove(passed)
                return True
        if len(self._subscriptions) > 1:
            self._passed.append((offer, stamp, sequence))
        return False

    def _on_loss_event(self, event: Any) -> None:
        if self._sequence is None and len(self._subscriptions) == 1 and event.total_count_change:
            self._on_lost(event.total_count_change)
