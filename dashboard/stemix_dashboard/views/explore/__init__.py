"""The Explore tab."""

from stemix_dashboard.views.explore.tab import ExploreTab

__all__ = ["ExploreTab"]
