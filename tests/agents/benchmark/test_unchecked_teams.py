import numpy as np
import pytest

from macenv import as_team
from macenv_agents import compare


@pytest.mark.filterwarnings("ignore:it does not count as a team")
def test_a_team_that_cannot_be_checked_is_told_why_it_is_refused():
    team = as_team(lambda views: np.random.default_rng().random((len(views), 1)))
    with pytest.raises(ValueError, match=r"mine has no share.*draw any noise from np\.random"):
        compare({"mine": team}, team=True)
