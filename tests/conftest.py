import gc


def pytest_collection_finish():
    """The libraries are loaded by now, and the garbage collector need not walk them again."""
    gc.freeze()
