"""How many times fewer episodes summed regrets need than paired returns, for one precision."""

from macenv import Scenario, evaluate
from macenv.scoring.intervals import half_width
from macenv_agents import diagnose, make_agent
from macenv_agents.reports.tables import Table, plus_minus
from macenv_baselines import ground_truth

scenario, rows = Scenario(), []
best = evaluate(ground_truth(scenario), scenario).returns
for name in ("equal", "one-shot", "cec", "sac", "ppo"):
    found, gaps = (
        diagnose(name, scenario),
        best - evaluate(make_agent(name, scenario), scenario).returns,
    )
    paired, summed = half_width(gaps), found.ci[1] - found.regret
    mean = float(gaps.mean())
    rows.append(
        [
            name,
            plus_minus(found.regret, found.ci, 4),
            plus_minus(mean, (mean - paired, mean + paired), 4),
            f"{(paired / summed) ** 2:.0f} times",
        ]
    )
headers = ["Agent", "Summed regrets", "Paired returns", "Fewer episodes"]
print(
    Table("With 95% confidence intervals, from 10,000 episodes:", headers, rows).markdown(), end=""
)
