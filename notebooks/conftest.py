"""nbval's settings. It compares every output but images and stderr, where progress bars go."""


def pytest_collectstart(collector):
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += ("stderr",)
