import pytest


@pytest.fixture
def assume_optimum(monkeypatch):
    return lambda best: monkeypatch.setattr(
        "macenv_agents.benchmark.shares.optimum", lambda *_, **__: best
    )
