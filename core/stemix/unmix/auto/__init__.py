"""The automatic method: phases with no hyperparameters, and how far the data fix them."""

from stemix.unmix.auto.steps import choose_phase_count, unmix_auto

__all__ = ["choose_phase_count", "unmix_auto"]
