"""The benchmark's work, done with minimalmodbus: peer.py kiltech|ascon PORT."""

import sys
import time

import minimalmodbus

ASCON_RUNS = [(0x200, 8), (0x20E, 1), (0x210, 16), (0x221, 2), (0x2800, 63)]


def main(device: str, port: str) -> None:
    instrument = minimalmodbus.Instrument(port, 1)
    instrument.serial.timeout = 1
    instrument.serial.baudrate = 38400 if device == "kiltech" else 9600
    if device == "kiltech":
        for _ in range(60):
            instrument.read_registers(0, 99)
        return
    for first, count in ASCON_RUNS:
        for start in range(first, first + count, 4):
            instrument.read_registers(start, min(4, first + count - start))
            time.sleep(0.020)


if __name__ == "__main__":
    main(*sys.argv[1:])
