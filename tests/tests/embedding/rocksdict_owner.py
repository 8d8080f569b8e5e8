"""Owns a RocksDB database through rocksdict, for other_programs.rs.

Usage: rocksdict_owner.py put DIRECTORY FAMILY < ROWS, scan DIRECTORY FAMILY, or pickle DIRECTORY
"""

import sys
from pathlib import Path

from rocksdict import Options, Rdict


def main(command: str, directory: str, family: str = "default") -> None:
    if command == "pickle":
        with Rdict(directory) as typed:
            typed[1] = {"any": "object"}
        return
    options = Options(raw_mode=True)
    # Given no options, rocksdict loads those that the database holds.
    database = Rdict(directory) if Path(directory, "CURRENT").exists() else Rdict(directory, options)
    if family in Rdict.list_cf(directory):
        rows = database.get_column_family(family)
    else:
        rows = database.create_column_family(family, options)
    if command == "put":
        for line in sys.stdin.buffer:
            key, value = line.rstrip(b"\n").split(b" ==> ")
            rows[key] = value
    else:
        for key, value in rows.items():
            sys.stdout.buffer.write(b"%b : %b\n" % (key, value))
    rows.close()
    database.close()


main(*sys.argv[1:])
