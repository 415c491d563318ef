"""A pymodbus server as the device: pymodbus_device.py serial|tcp|rtu-tcp PORT."""

import sys

from pymodbus import FramerType
from pymodbus.datastore import ModbusSequentialDataBlock, ModbusServerContext, ModbusSlaveContext
from pymodbus.server import StartSerialServer, StartTcpServer


def block(values: list[int]) -> ModbusSequentialDataBlock:
    # pymodbus keeps wire address 0 at index 1.
    return ModbusSequentialDataBlock(1, values)


def main(kind: str, port: str) -> None:
    # The Kiltech manual's own examples: 45.0 degrees, 66.7 degrees, 133.7 kW and 45.5 psi.
    holding = [0] * 300
    for register, value in {40002: 450, 40005: 100, 40011: 667, 40022: 1337, 40052: 455}.items():
        holding[register - 40001] = value
    tables = ModbusSlaveContext(
        hr=block(holding), ir=block([0xE979, 0x42F6]), co=block([0] * 20), di=block([1, 0, 1])
    )
    context = ModbusServerContext(slaves={1: tables}, single=False)
    if kind == "serial":
        StartSerialServer(context, port=port, baudrate=9600, framer=FramerType.RTU)
    else:
        framer = FramerType.SOCKET if kind == "tcp" else FramerType.RTU
        StartTcpServer(context, address=("127.0.0.1", int(port)), framer=framer)


if __name__ == "__main__":
    main(*sys.argv[1:])
