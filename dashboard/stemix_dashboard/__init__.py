"""The stemix dashboard."""
