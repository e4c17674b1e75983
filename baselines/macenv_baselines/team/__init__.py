"""Teams, whose users each see only themselves: the best one, and some that plan as if alone."""
