"""Former names of `frontrank.web.dashboard.screens`."""

from frontrank.web.dashboard.screens import Context as Shown
from frontrank.web.dashboard.screens import Notice, Pagination
from frontrank.web.dashboard.screens import RowPage as Sheet
from frontrank.web.dashboard.screens import ScreenCall as Visit
from frontrank.web.dashboard.screens import screen as page

__all__ = ["Notice", "Pagination", "Sheet", "Shown", "Visit", "page"]
