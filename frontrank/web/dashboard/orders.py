"""Former names of `frontrank.web.dashboard.actions`."""

from frontrank.web.dashboard.actions import Form
from frontrank.web.dashboard.actions import action_route as order_route

__all__ = ["Form", "order_route"]
