"""An owner that does everything to its database at random, until it is killed."""

import os
import random
import shutil
from typing import NoReturn

from rocksdict import Checkpoint, Options, Rdict, SstFileWriter, WriteOptions

KEYS = 2000


def options() -> Options:
    made = Options(raw_mode=True)
    made.set_write_buffer_size(64 << 10)
    return made


def key(number: int) -> bytes:
    return b"key%06d" % number


def start() -> Rdict:
    names = Rdict.list_cf("db") if os.path.exists("db/CURRENT") else []
    return Rdict("db", options(), {name: options() for name in names})


def act(db: Rdict, draw: random.Random) -> None:
    names = Rdict.list_cf("db")
    family = db.get_column_family(draw.choice(names))
    first, kind = draw.randrange(KEYS), draw.randrange(24)
    numbers = range(first, first + draw.randrange(1, 200))
    if kind == 0:
        family.delete_range(key(numbers.start), key(numbers.stop))
    elif kind == 1:
        writer = SstFileWriter(options())
        writer.open("new.sst")
        for number in numbers:
            writer[key(number)] = draw.randbytes(8)
        writer.finish()
        family.ingest_external_file(["new.sst"])
    elif kind == 2:
        family.compact_range(None, None)
    elif kind == 3 and "users" in names:
        db.drop_column_family("users")
    elif kind == 3:
        db.create_column_family("users", options())
    elif kind == 4 and not os.path.exists("backup"):
        shutil.rmtree("backup.tmp", ignore_errors=True)
        Checkpoint(db).create_checkpoint("backup")
    else:
        way = WriteOptions()
        way.disable_wal = kind == 5
        for number in numbers:
            if draw.randrange(4):
                family.put(key(number), draw.randbytes(draw.randrange(200)), way)
            else:
                family.delete(key(number), way)


def run(db: Rdict, seed: int) -> NoReturn:
    draw = random.Random(seed)
    while True:
        act(db, draw)


db = start()
