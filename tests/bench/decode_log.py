"""The peer of a CAN import: decodes a log with python-can and cantools, and prints the number of signals."""

import sys

import can
import cantools

database = cantools.database.load_file(sys.argv[2])
assert isinstance(database, cantools.database.Database)
signals = 0
for frame in can.LogReader(sys.argv[1]):
    values = database.decode_message(frame.arbitration_id, bytes(frame.data))
    assert isinstance(values, dict)
    signals += len(values)
print(signals)
