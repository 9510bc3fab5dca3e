"""The only uses of rclpy beyond its documented API. Each mends a fault that a test shows."""

from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup


def take(subscription: Any) -> Any:
    """The next waiting message, or None, without going through the executor.

    The executor hands over one message at a time, oldest first. A slow expert would fall ever
    further behind, and sim time would be as old as the last round of the executor.
    """
    with subscription.handle:
        taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
    return taken and taken[0]


def hide_from_executor(subscription: Any) -> None:
    """Leave its messages to `take`. Waking for each of a 1 kHz /clock takes much of a core."""
    # Its QoS events too: Fast DDS would wake them without end for the untaken message.
    for entity in (subscription, *subscription.event_handlers):
        entity.callback_group = _NEVER


class _Never(ReentrantCallbackGroup):
    def can_execute(self, entity: object) -> bool:
        return False


_NEVER = _Never()
