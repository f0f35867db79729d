"""The stemix dashboard. In a notebook, `stemix_dashboard.show(cube)` shows it in a cell."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from panel.viewable import Viewable

    from stemix import Settings

__all__ = ["show"]


def show(cube: Any, settings: "Settings | None" = None) -> "Viewable":
    """The dashboard, open on a cube or on anything else that `stemix.load` reads.

    Make it the last line of a notebook cell. In a script, call `.show()` on what it returns.
    """
    # Imported here, as every Jupyter server of a Hub imports this package when it starts.
    from stemix_dashboard.page import notebook_page

    return notebook_page(cube, settings)
