import pytest

from stemix_dashboard.state import State
from stemix_dashboard.visits import Visit


@pytest.fixture
def state():
    """The state of a new visit. `state.wait()` stands in for the page's polling."""
    visit = Visit()
    yield State(visit)
    visit.close()
