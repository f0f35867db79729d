"""The containers that controls are arranged in."""

from collections.abc import Callable
from typing import Any

import panel as pn
import panel_material_ui as pmui

from stemix_dashboard.markup import Markup
from stemix_dashboard.state import State


def stack(*parts: Any, **options: Any) -> pn.Column:
    return pn.Column(*parts, **{"sizing_mode": "stretch_width", "margin": 0} | options)


def pair(left: Any, right: Any) -> pn.Row:
    return pn.Row(left, right, sizing_mode="stretch_width", styles={"gap": "10px"})


def note(state: State, text: str) -> Markup:
    return Markup(state, "note", margin=(2, 0)).fill(text=text)


def button(state: State, label: str, tip: str, on_click: Callable[[], Any]) -> Markup:
    """A button that lines up with the field beside it."""
    view = Markup(state, "button", {"click": lambda _: on_click()}, margin=(8, 0, 2, 0))
    return view.fill(label=label, tip=tip)


def follow(state: State, update: Callable[[], Any], *names: str) -> None:
    """Call `update` now, and whenever one of these parameters changes."""
    state.param.watch(lambda *_: update(), list(names))
    update()


class Fold(pn.viewable.Viewer):
    """A heading that opens a part of the sidebar, which is built when it is first opened."""

    def __init__(
        self,
        state: State,
        title: str,
        build: Callable[[], Any],
        *,
        major: bool = False,
        opened: bool = False,
        summary: Callable[[], str] | None = None,
    ) -> None:
        super().__init__()
        self._title, self._build, self._major, self._summary = title, build, major, summary
        self._heading = Markup(state, "fold", {"toggle": lambda _: self.toggle()})
        self._body = stack(visible=False, margin=(0, 0, 6, 0))
        self._view = stack(self._heading, self._body)
        if summary:
            state.param.watch(self._label, ["settings", "runs", "setup"])
        if opened:
            self.toggle()
        else:
            self._label()

    def __panel__(self) -> pn.Column:
        return self._view

    def toggle(self) -> None:
        if not self._body.objects:
            self._body.objects = [self._build()]
        self._body.visible = not self._body.visible
        self._label()

    def _label(self, *_: Any) -> None:
        summary = self._summary() if self._summary else ""
        self._heading.fill(
            title=self._title, major=self._major, open=self._body.visible, summary=summary
        )


class Dialogs(pn.viewable.Viewer):
    """Wide editors that open over the page, one at a time. Each is built when first shown."""

    def __init__(self) -> None:
        super().__init__()
        self._dialogs: dict[str, pmui.Dialog] = {}
        self._host = pn.Column(height=0, width=0, margin=0)

    def __panel__(self) -> pn.Column:
        return self._host

    def show(self, title: str, build: Callable[[], Any], width: str = "lg") -> None:
        if title not in self._dialogs:
            done = pmui.Button(label="Done", on_click=lambda _: self.close())
            self._dialogs[title] = pmui.Dialog(
                stack(build(), margin=(0, 8)),
                pn.Row(pn.HSpacer(), done, sizing_mode="stretch_width"),
                title=title,
                title_variant="h6",
                close_on_click=True,
                sizing_mode="stretch_width",
                width_option=width,
            )
            self._host.append(self._dialogs[title])
        self._dialogs[title].open = True

    def close(self) -> None:
        for dialog in self._dialogs.values():
            dialog.open = False
