"""The sidebar, in working order. Run stays in view below whatever is unfolded."""

from collections.abc import Callable
from typing import Any

import panel as pn

from stemix_dashboard.controls.constraints import phases_section
from stemix_dashboard.controls.data import data_section
from stemix_dashboard.controls.elements import elements_section
from stemix_dashboard.controls.layout import Dialogs, Fold, stack
from stemix_dashboard.controls.method import method_section, method_summary
from stemix_dashboard.controls.quantification import quantification_section, quantification_summary
from stemix_dashboard.controls.run_bar import run_bar
from stemix_dashboard.controls.scene import SceneEditor
from stemix_dashboard.lessons.panel import LessonPicker
from stemix_dashboard.state import State
from stemix_dashboard.views.runs import run_list


def sidebar(state: State, dialogs: Dialogs) -> pn.Column:
    def section(
        title: str, build: Callable[[], Any], summary: Callable[[], str] | None = None
    ) -> Fold:
        return Fold(state, title, build, major=True, opened=summary is None, summary=summary)

    sections = stack(
        section("Data", lambda: data_section(state, dialogs)),
        section("Elements", lambda: elements_section(state, dialogs)),
        section("Phases and constraints", lambda: phases_section(state, dialogs)),
        section("Method", lambda: method_section(state), lambda: method_summary(state.settings)),
        section(
            "Quantification",
            lambda: quantification_section(state, dialogs),
            lambda: quantification_summary(state),
        ),
        section("Runs", lambda: run_list(state, dialogs), lambda: str(len(state.runs) or "")),
        section("Simulator", lambda: SceneEditor(state), lambda: ""),
        section("Lessons", lambda: LessonPicker(state), lambda: ""),
        styles={"padding": "0 14px", "overflow": "hidden auto", "flex": "1 1 0", "min-height": "0"},
    )
    footer = stack(
        run_bar(state),
        styles={"padding": "8px 14px 12px", "border-top": "1px solid var(--mui-palette-divider)"},
    )
    return stack(sections, footer, sizing_mode="stretch_both")
