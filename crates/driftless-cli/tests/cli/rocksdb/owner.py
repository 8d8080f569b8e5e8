"""What the tests' Python snippets share. They own databases through rocksdict."""

import os

from rocksdict import *

ROWS = {b"key%05d" % n: b"value %05d " % n * 8 for n in range(1000)}


def options(**settings):
    made = Options(raw_mode=True)
    for name, value in settings.items():
        getattr(made, "set_" + name)(value)
    return made


def make(path, *batches, **settings):
    """Leaves a closed database, with a table for each batch of rows."""
    with Rdict(path, options(**settings)) as db:
        for batch in batches:
            for key, value in batch.items():
                db[key] = value
            db.flush()


def by_latest_options(path):
    return Rdict(path, *Options.load_latest(path))


def show(rows):
    """Prints rows as `ldb scan --hex` does."""
    for key, value in rows.items():
        print(f"0x{key.hex()} : 0x{value.hex()}")


def crash(db):
    """Ends the process with the last rows in the log alone."""
    db.flush_wal(True)
    os._exit(0)
