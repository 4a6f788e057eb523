import gc

from hypothesis import settings

pytest_plugins = ["support.skips", "support.fixtures", "support.browser"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
# At Python's own pace, the collector would walk the libraries' million objects again and again.
gc.set_threshold(50_000)


def pytest_collection_modifyitems(items):
    """The longest tests go first, so that no process is left to finish alone."""
    items.sort(key=lambda item: item.path.name != "test_install.py")
