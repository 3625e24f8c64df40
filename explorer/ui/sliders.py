"""A slider with a box for a typed value."""

import math
from collections.abc import Callable

import ipywidgets as widgets

from explorer.ui.quantities import Control, number

Stretch = tuple[Callable[[float], float], Callable[[float], float]]  # value → place on the track, and back
STEPS = 400


class Slider:
    """Calls `on_change` with each value that the user sets. A typed value is kept exactly, not moved to a step."""

    def __init__(
        self,
        control: Control,
        on_change: Callable[[float], None],
        on_refusal: Callable[[str], None],
        stretch: Stretch | None = None,
    ) -> None:
        self.control, self.value = control, control.default
        self._on_change, self._on_refusal = on_change, on_refusal
        self._place, self._unplace = stretch or (
            (math.log10, lambda x: 10**x) if control.log else (float, float)
        )
        self._ends, self._showing = (control.low, control.high), False
        self.track = widgets.FloatSlider(
            self._place(self.value),
            **self._range(),
            description=control.label,
            tooltip=control.help or control.label,
            readout=False,
        )
        self.box = widgets.FloatText(self.value, step=None, tooltip=f"Type a value for {control.label}")
        self.widget = widgets.HBox([self.track, self.box])
        self.widget.add_class("kubo-slider")
        self.track.observe(self._dragged, "value")
        self.box.observe(self._typed, "value")

    def show(self, value: float, ends: tuple[float, float] | None = None) -> None:
        """Follow a value that was set elsewhere; `ends` narrows the track to the part that matters now."""
        self._showing = True
        try:
            moved = ends is not None and ends != self._ends
            if ends is not None and moved:
                self._ends = ends
                with self.track.hold_trait_notifications():
                    for name, setting in self._range().items():
                        setattr(self.track, name, setting)
            if moved or value != self.value:
                self.track.value = self._place(value)
            self.value = value
            self.box.value = float(f"{value:.7g}")
        finally:
            self._showing = False

    def _range(self) -> dict[str, float]:
        low, high = (self._place(end) for end in self._ends)
        return {"min": low, "max": high, "step": (high - low) / STEPS}

    def _dragged(self, change: dict[str, float]) -> None:
        nearest = min(max(self._place(self.value), self.track.min), self.track.max)
        # The browser answers a value between two steps with the nearest step, which is no move of the user's.
        if self._showing or abs(change["new"] - nearest) < 0.51 * self.track.step:
            return
        value = self._unplace(change["new"])
        step = abs(self._unplace(change["new"] + self.track.step) - value)
        value = round(value, -math.floor(math.log10(step)))
        self.value = min(max(value, self.control.low), self.control.high) + 0.0
        self.show(self.value)
        self._on_change(self.value)

    def _typed(self, change: dict[str, float]) -> None:
        if self._showing:
            return
        control, value = self.control, change["new"]
        if control.low <= value <= control.high:
            self.show(value)
            self._on_change(value)
        else:
            self.show(self.value)
            self._on_refusal(
                f"{control.label} = {number(value)} is not allowed: it must lie between {number(control.low)} "
                f"and {number(control.high)}."
            )
