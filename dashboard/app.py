"""The dashboard, for `panel serve dashboard/app.py`."""

from stemix_dashboard.page import visitor_page

visitor_page().servable()
