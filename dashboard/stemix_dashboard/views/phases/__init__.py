"""The Phases tab."""

from stemix_dashboard.views.phases.tab import PhasesTab

__all__ = ["PhasesTab"]
