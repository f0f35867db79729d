"""What makes a page cheaper, for a server that runs many on one thread."""

import functools
import gc
from typing import Any

from bokeh.core.has_props import HasProps
from bokeh.core.property.descriptors import PropertyDescriptor
from panel.util import edit_readonly
from panel_material_ui import Page

_IMMUTABLE = (type(None), bool, int, float, str)


@functools.cache
def tune_process() -> None:
    """Apply the settings, once. They change how long a page takes, never what it holds."""
    # Bokeh collects all garbage whenever a page closes: spare it the objects of the imports. And a
    # page allocates so many lasting objects that the usual thresholds collect in vain.
    gc.freeze()
    gc.set_threshold(20_000, 20, 20)
    if hasattr(PropertyDescriptor, "_get_default"):
        _remember_defaults()


def isolate(page: Page) -> None:
    """Cut a page's tie to `pn.state.busy`, which all pages of a process share.

    Through it, every event of any visitor updates every page, and no page is ever freed.
    """
    with edit_readonly(page):
        page.busy = False


def _remember_defaults() -> None:
    """Bokeh copies and validates a property's default anew on every read, 30 000 times a page."""
    descriptor: Any = PropertyDescriptor
    get_default, has_unstable_default = descriptor._get_default, descriptor.has_unstable_default
    defaults: dict[tuple[type, str], Any] = {}
    unstable: dict[tuple[type, str], bool] = {}

    def is_unstable(self: Any, model: HasProps) -> bool:
        key = (type(model), self.name)
        if key not in unstable:
            unstable[key] = has_unstable_default(self, model)
        return unstable[key]

    def default(self: Any, model: HasProps) -> Any:
        if self.name in vars(model).get("__themed_values__", ()):
            return get_default(self, model)
        key = (type(model), self.name)
        if key in defaults:
            return defaults[key]
        value = get_default(self, model)
        if isinstance(value, _IMMUTABLE) and not is_unstable(self, model):
            defaults[key] = value
        return value

    descriptor._get_default, descriptor.has_unstable_default = default, is_unstable
