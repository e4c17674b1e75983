"""Print the table of bracket widths in docs/optimum.md."""

from macenv import Scenario
from macenv_agents.reports.tables import Table
from macenv_baselines import optimum

SNRS_DB = (-20, -10, 0, 10, 20)
SIZES = [(users, slots, 0.0) for slots in (5, 20) for users in (3, 8, 32, 64)]
CORRELATED = [(2, 5, 0.9), (8, 5, 0.9)]


def main() -> None:
    rows = []
    for users, slots, correlation in SIZES + CORRELATED:
        scenarios = [Scenario(users, slots, snr, correlation=correlation) for snr in SNRS_DB]
        widths = [f"{optimum(each, method='bracket').width:.2%}" for each in scenarios]
        rows.append([str(users), str(slots), f"{correlation:g}", *widths])
    headers = ["N", "T", "correlation", *(f"{snr} dB" for snr in SNRS_DB)]
    print(Table("", headers, rows, text_columns=0).markdown())


if __name__ == "__main__":
    main()
