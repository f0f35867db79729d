"""The page: header, sidebar and tabs around one state."""

import importlib
from typing import Any

import panel as pn
import panel_material_ui as pmui

from stemix.study.scene import load_scene
from stemix_dashboard.state import TABS, State

_TAB_CLASSES = {
    "Explore": ("explore", "ExploreTab"),
    "Phases": ("phases", "PhasesTab"),
    "Fit quality": ("quality", "QualityTab"),
    "Compare": ("compare", "CompareTab"),
    "Export": ("export", "ExportTab"),
}


def visitor_page() -> pmui.Page:
    """The page of the visitor who is connecting."""
    state = State()
    if not state.resumed:
        state.simulate(load_scene("mantle"))
    return build_page(state)


def build_page(state: State) -> pmui.Page:
    pn.extension("tabulator", "filedropper")
    menu = pmui.TabMenu(items=list(TABS), active=TABS.index(state.tab))
    body = pn.Column(sizing_mode="stretch_width")
    note = pn.pane.Str()
    built: dict[str, Any] = {}

    def show(*_: Any) -> None:
        if state.tab not in built:
            module, name = _TAB_CLASSES[state.tab]
            try:
                tab = getattr(importlib.import_module(f"stemix_dashboard.views.{module}"), name)
            except ModuleNotFoundError:
                return
            built[state.tab] = pn.Column(tab(state), sizing_mode="stretch_width")
            body.append(built[state.tab])
        for title, view in built.items():
            view.visible = title == state.tab
        menu.active = TABS.index(state.tab)

    menu.param.watch(lambda event: setattr(state, "tab", TABS[event.new]), "active")
    state.param.watch(show, "tab")
    state.param.watch(lambda e: setattr(note, "object", e.new.text if e.new else ""), "message")
    show()
    pn.state.add_periodic_callback(lambda: state.tasks and state.poll(), 200)
    run = pmui.Button(label="Run", on_click=lambda _: state.run())
    page = pmui.Page(
        title="stemix",
        header=[menu],
        sidebar=[run, state.visit.keeper()],
        sidebar_width=330,
        main=[note, body],
    )
    page.param.watch(lambda event: setattr(state, "dark", event.new), "dark_theme")
    return page
