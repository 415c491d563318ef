"""rtuctl against other programs: pymodbus, mbpoll, Mosquitto, promtool, tshark and unshare. .ci/run runs it."""

import csv
import getpass
import http.server
import json
import os
import select
import shlex
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
import tty
import unittest
from collections.abc import Callable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
PATIENCE = 30


def run(line: str, code: int = 0) -> str:
    done = subprocess.run(shlex.split(line), capture_output=True, text=True, cwd=ROOT, timeout=PATIENCE)
    assert done.returncode == code, f"{line}: exit {done.returncode}\n{done.stdout}{done.stderr}"
    return done.stdout


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_until(ready: Callable[[], bool]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not ready():
        assert time.monotonic() < deadline, "a peer did not get ready"
        time.sleep(0.1)


def succeeds(line: str) -> bool:
    return subprocess.run(shlex.split(line), capture_output=True, timeout=PATIENCE).returncode == 0


class Wire:
    """Pseudo-terminals joined like taps on one RS485 line: each hears what the others send."""

    def __init__(self, taps: int) -> None:
        pairs = [os.openpty() for _ in range(taps)]
        for _, far in pairs:
            tty.setraw(far)
        self.ports = [os.ttyname(far) for _, far in pairs]
        self.bytes_sent = {near: 0 for near, _ in pairs}
        threading.Thread(target=self._relay, daemon=True).start()

    def _relay(self) -> None:
        while True:
            for source in select.select(list(self.bytes_sent), [], [])[0]:
                data = os.read(source, 4096)
                self.bytes_sent[source] += len(data)
                # The last tap first, so that a listener has a request before its reply can come.
                for other in reversed(self.bytes_sent):
                    if other != source:
                        os.write(other, data)


class Case(unittest.TestCase):
    def start(self, line: str, as_job: bool = False) -> subprocess.Popen[str]:
        group: dict[str, Any] = {"process_group": 0} if as_job else {"start_new_session": True}
        process = subprocess.Popen(shlex.split(line), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True, cwd=ROOT, **group)

        def stop() -> None:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGTERM)
            process.communicate(timeout=PATIENCE)

        self.addCleanup(stop)
        return process

    def simulate(self, flags: str) -> str:
        announced = self.start(f"rtuctl simulate {flags}").stdout
        assert announced
        return announced.readline().strip()

    def folder(self) -> Path:
        return Path(self.enterContext(tempfile.TemporaryDirectory()))


class PymodbusAsTheDevice(Case):
    def check(self, kind: str, served: str, port: str) -> None:
        self.start(f"{sys.executable} .ci/pymodbus_device.py {kind} {served}")
        wait_until(lambda: succeeds(f"rtuctl -p {port} raw read holding 0"))

        def ask(line: str) -> Any:
            return json.loads(run(f"rtuctl -p {port} -f json {line}"))

        values = ask("-d kiltech read --all")["values"]
        names = ["cooling_set_point", "leaving_chilled_water", "power", "suction_pressure_1"]
        self.assertEqual([values[name] for name in names], [45.0, 66.7, 133.7, 45.5])
        ask("-d kiltech write nviCoolSetpt=-5.1")
        self.assertEqual(ask("raw read holding 1")["values"], [65485])
        self.assertEqual(ask("raw read input 0 --type f32 --order cdab")["values"], [123.456])
        self.assertEqual(ask("raw read discrete 0 3")["values"], [True, False, True])
        ask("raw write coil 1 on")
        ask("raw write coil 8 on off on")
        coils = ask("raw read coil 0 12")["values"]
        self.assertEqual([number for number, on in enumerate(coils) if on], [1, 8, 10])
        ask("raw write holding 124 7")
        ask("raw write holding 125 -2 --type i32")
        self.assertEqual(ask("raw read holding 0 300")["values"][123:128], [0, 7, 65535, 65534, 0])
        run(f"rtuctl -p {port} raw read holding 300", code=5)

    def test_over_a_serial_line(self) -> None:
        self.check("serial", *Wire(2).ports)

    def test_over_modbus_tcp(self) -> None:
        port = free_port()
        self.check("tcp", str(port), f"tcp://127.0.0.1:{port}")

    def test_over_rtu_on_a_socket(self) -> None:
        port = free_port()
        self.check("rtu-tcp", str(port), f"rtu-tcp://127.0.0.1:{port}")


class OthersReadTheSimulator(Case):
    CHILLER = "-d kiltech --set nvoLvgCHWTemp=66.7"
    MBPOLL = "mbpoll -m rtu -b 9600 -P none -1"

    def test_mbpoll_over_a_pseudo_terminal(self) -> None:
        port = self.simulate(self.CHILLER)
        self.assertRegex(run(f"{self.MBPOLL} -r 1 -c 99 {port}"), r"\[11\]:\s+667\n")

    def test_mbpoll_over_modbus_tcp(self) -> None:
        port = self.simulate(f"{self.CHILLER} --listen tcp://:0").rsplit(":", 1)[1]
        self.assertRegex(run(f"mbpoll -1 -p {port} -r 11 127.0.0.1"), r"\[11\]:\s+667\n")

    def test_pymodbus_over_both_sockets(self) -> None:
        from pymodbus import FramerType
        from pymodbus.client import ModbusTcpClient

        for scheme, framer in [("tcp", FramerType.SOCKET), ("rtu-tcp", FramerType.RTU)]:
            port = int(self.simulate(f"{self.CHILLER} --listen {scheme}://:0").rsplit(":", 1)[1])
            with ModbusTcpClient("127.0.0.1", port=port, framer=framer) as client:
                self.assertEqual(client.read_holding_registers(10, count=1).registers, [667])
                self.assertEqual(client.write_registers(4, [24]).exception_code, 3)

    def test_sniff_follows_mbpoll_and_sends_nothing(self) -> None:
        wire, capture = Wire(3), self.folder() / "capture.txt"
        device, master, tap = wire.ports
        self.simulate(f"{self.CHILLER} -p {device}")
        sniffer = self.start(f"rtuctl -p {tap} -d kiltech -a 1 sniff --count 5 -f json --save {capture}")
        wait_until(capture.exists)
        run(f"{self.MBPOLL} -r 11 {master}")
        run(f"{self.MBPOLL} -a 9 -o 0.2 {master}", code=1)
        run(f"{self.MBPOLL} -r 5 {master} 80 500")
        frames = [json.loads(line) for line in sniffer.communicate(timeout=PATIENCE)[0].splitlines()]
        self.assertEqual([frame.get("answered") for frame in frames], [True, None, False, True, None])
        self.assertEqual(frames[1]["values"], {"leaving_chilled_water": 66.7})
        self.assertEqual(frames[3]["values"]["capacity_limit"], 80)
        self.assertEqual(list(wire.bytes_sent.values())[2], 0)


class MbpollAsTheOtherMaster(Case):
    def setUp(self) -> None:
        self.wire = Wire(3)
        device, master, self.tap = self.wire.ports
        self.simulate(f"-d kiltech --steady --set nvoLvgCHWTemp=66.7 -p {device}")
        self.start(f"mbpoll -m rtu -b 9600 -P none -q -l 200 -r 1 -c 26 {master}")

    def tearDown(self) -> None:
        self.assertEqual(list(self.wire.bytes_sent.values())[2], 0)

    def test_read_and_scan_only_listen(self) -> None:
        record = json.loads(run(f"rtuctl -p {self.tap} -d kiltech --listen-only read nvoLvgCHWTemp state_1 -f json"))
        self.assertEqual(record["values"], {"leaving_chilled_water": 66.7, "state_1": None})
        find = json.loads(run(f"rtuctl -p {self.tap} scan -f json"))
        self.assertEqual((find["address"], find["heard"]), (1, True))

    def test_tshark_reads_a_capture(self) -> None:
        capture = self.folder() / "line.pcap"
        run(f"rtuctl -p {self.tap} sniff --count 7 --save {capture}")
        fields = "-e modbus.func_code -e modbus.word_cnt -e modbus.byte_cnt -e modbus.regval_uint16 -e _ws.malformed"
        rows = [row.split("\t") for row in run(f"tshark -r {capture} -Y mbrtu -T fields {fields}").splitlines()]
        self.assertIn(["3", "26", "", "", ""], rows)
        self.assertIn(("52", "667"), [(row[2], row[3].split(",")[10]) for row in rows if row[3]])


class OthersReadThroughServe(Case):
    def test_mbpoll_and_pymodbus_beside_a_poll(self) -> None:
        from pymodbus.client import ModbusTcpClient

        line = self.simulate("-d pump-inverter --steady --set power=412")
        poll = self.start(f"rtuctl -p {line} -d pump-inverter poll --interval 0s -f json")
        announced = self.start(f"rtuctl -p {line} -d pump-inverter serve --listen tcp://:0").stdout
        assert announced and poll.stdout
        port = int(announced.readline().rsplit(":", 1)[1])
        self.assertRegex(run(f"mbpoll -1 -0 -o 5 -p {port} -a 170 -r 2004 127.0.0.1"), r"\[2004\]:\s+412\n")
        with ModbusTcpClient("127.0.0.1", port=port, timeout=10) as client:
            self.assertEqual(client.read_holding_registers(2004, count=1, slave=170).registers, [412])
            self.assertEqual(client.write_registers(3001, [50], slave=170).exception_code, 1)
            self.assertEqual(client.read_holding_registers(2004, count=1, slave=9).exception_code, 11)
        poll.terminate()
        self.assertEqual({json.loads(record)["values"].get("power") for record in poll.stdout}, {412})


CONTAINED = "unshare --pid --mount --fork --kill-child" + (" --map-root-user" if os.geteuid() else "")


@unittest.skipUnless(succeeds(f"{CONTAINED} true"), "this system allows no process namespace")
class InAContainer(Case):
    """Process ids begin at 1 again, and the session and process group have no number."""

    def test_two_with_one_process_id_take_turns(self) -> None:
        chiller = f"{CONTAINED} rtuctl -p {self.simulate('-d kiltech --steady')} -d kiltech"
        records = self.start(f"{chiller} poll mode --interval 0s -f json").stdout
        assert records
        self.assertIn("cool", records.readline())
        self.assertIn("cool", run(f"{chiller} read mode --wait 5s"))

    def test_a_signal_ends_a_command_with_its_usual_code(self) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            wire = Wire(2)
            read = self.start(f"{CONTAINED} rtuctl -p {wire.ports[0]} --timeout 20s raw read holding 0")
            wait_until(lambda: any(wire.bytes_sent.values()))
            os.killpg(read.pid, number)
            self.assertEqual(read.wait(PATIENCE), 128 + number)

    def test_a_signal_ends_a_command_that_has_no_port_open(self) -> None:
        os.mkfifo(pipe := self.folder() / "capture")
        replay = self.start(f"{CONTAINED} rtuctl sniff --replay {pipe}")
        with pipe.open("w"):
            os.killpg(replay.pid, signal.SIGTERM)
            self.assertEqual(replay.wait(PATIENCE), 128 + signal.SIGTERM)

    def test_a_late_reply_is_known_for_one_under_the_containers_own_path(self) -> None:
        port, own = self.simulate("-d ascon-y39 --fault late"), self.folder() / "ttyUSB0"
        own.touch()
        run(f"rtuctl -p {port} -d ascon-y39 read dP --timeout 20ms --retries 0", code=4)
        read = f"mount --bind {port} {own} && rtuctl -p {own} -d ascon-y39 read Lt --timeout 2s -f csv"
        self.assertIn(",-21.4,", run(f"{CONTAINED} sh -c '{read}'"))

    def test_a_suspended_script_leaves_the_line(self) -> None:
        signal.signal(signal.SIGTSTP, signal.SIG_DFL)  # The script would inherit it if ignored.
        chiller = f"rtuctl -p {self.simulate('-d kiltech --steady')} -d kiltech"
        script = self.start(f"{CONTAINED} sh -c '{chiller} poll mode --interval 0s -f json; true'", as_job=True)
        self.addCleanup(os.killpg, script.pid, signal.SIGKILL)
        assert script.stdout and script.stdout.readline()
        os.killpg(script.pid, signal.SIGTSTP)
        self.assertIn("cool", run(f"{chiller} read mode --wait 10s"))


class Dashboards(Case):
    POLL = "rtuctl -p demo -d ascon-y39 poll Pr1 --interval 200ms --quiet"

    def broker(self, port: int, settings: str) -> subprocess.Popen[str]:
        config = self.folder() / "broker.conf"
        config.write_text(f"user {getpass.getuser()}\nlistener {port} 127.0.0.1\n{settings}\n")
        broker = self.start(f"mosquitto -c {config}")
        wait_until(lambda: is_listening(port))
        return broker

    def test_a_broker_that_restarts_and_a_last_will(self) -> None:
        port = free_port()
        first = f"mosquitto_sub -h 127.0.0.1 -p {port} -C 1 -t shop"
        poll = self.start(f"{self.POLL} --mqtt mqtt://127.0.0.1:{port}/shop --remind 1s")
        for _ in range(2):
            broker = self.broker(port, "allow_anonymous true")
            self.assertEqual(list(json.loads(run(f"{first}/ascon-y39"))["values"]), ["probe_1"])
            self.assertEqual(json.loads(run(f"{first}/events"))["fault"], "door_open")
            broker.kill()
            broker.wait()
        self.broker(port, "allow_anonymous true")
        self.assertEqual(run(f"{first}/status"), "online\n")
        poll.kill()
        wait_until(lambda: run(f"{first}/status") == "offline\n")

    def test_tls_and_a_login(self) -> None:
        at, port = self.folder(), free_port()
        new = "openssl req -x509 -newkey rsa:2048 -nodes -days 2"
        run(f"{new} -subj /CN=authority -keyout {at}/ca.key -out {at}/ca.pem")
        own = "-addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
        run(f"{new} -subj /CN=broker {own} -CA {at}/ca.pem -CAkey {at}/ca.key -keyout {at}/key.pem -out {at}/cert.pem")
        run(f"mosquitto_passwd -c -b {at}/users shop s3cret")
        self.broker(port, f"certfile {at}/cert.pem\nkeyfile {at}/key.pem\npassword_file {at}/users")

        def said(password: str, flags: str) -> str:
            line = f"env RTUCTL_MQTT_USERNAME=shop RTUCTL_MQTT_PASSWORD={password} {self.POLL} --count 3 --mqtt mqtts://127.0.0.1:{port} {flags}"
            return subprocess.run(shlex.split(line), capture_output=True, text=True, timeout=PATIENCE, check=True).stderr

        self.assertIn("is not trusted", said("s3cret", ""))
        self.assertIn("refused the login", said("wrong", f"--mqtt-ca {at}/ca.pem"))
        self.assertEqual(said("s3cret", f"--mqtt-ca {at}/ca.pem"), "")
        status = f"mosquitto_sub -h 127.0.0.1 -p {port} --cafile {at}/ca.pem -u shop -P s3cret -C 1 -t rtuctl/ascon-y39/status"
        self.assertEqual(run(status), "online\n")

    def test_promtool_takes_every_built_in_device(self) -> None:
        site = self.folder() / "site.toml"
        names = [json.loads(line)["name"] for line in run("rtuctl profiles -f json").splitlines()]
        devices = (f"[[bus.device]]\nname = 'a\"\\ {n}'\nprofile = '{name}'\naddress = {n}\n" for n, name in enumerate(names, 1))
        site.write_text("[[bus]]\nport = 'demo'\n" + "".join(devices))
        for command in ("read", "status"):
            text = run(f"rtuctl --site {site} {command} -f prometheus")
            lint = subprocess.run(["promtool", "check", "metrics"], input=text, capture_output=True, text=True)
            self.assertEqual((lint.returncode, lint.stdout + lint.stderr, text.count("rtuctl_up{")), (0, "", len(names)))


class Examples(Case):
    DOOR = "rtuctl -p demo -d ascon-y39 poll --count 1 --quiet --notify"

    def test_notify_mail(self) -> None:
        mail = self.folder() / "mail"
        mail.write_text('#!/bin/sh\nprintf "%s\\n" "$@" >"$0.sent"; cat >>"$0.sent"\n')
        mail.chmod(0o755)
        run(f"env PATH={mail.parent}:{os.environ['PATH']} NOTIFY_TO=owner@example.com {self.DOOR} examples/notify-mail.sh")
        *_, subject, to, body = mail.with_suffix(".sent").read_text().splitlines()
        self.assertEqual((to, "Door open" in subject, "Door open" in body), ("owner@example.com", True, True))

    def test_notify_push_is_tried_again(self) -> None:
        posted: list[str] = []

        class Service(http.server.BaseHTTPRequestHandler):
            def do_POST(self) -> None:
                posted.append(self.rfile.read(int(self.headers["Content-Length"])).decode())
                self.send_response(503 if len(posted) == 1 else 204)
                self.end_headers()

        server = self.enterContext(http.server.HTTPServer(("127.0.0.1", 0), Service))
        threading.Thread(target=server.serve_forever, daemon=True).start()
        self.addCleanup(server.shutdown)
        run(f"env no_proxy=127.0.0.1 NOTIFY_URL=http://127.0.0.1:{server.server_port}/shop {self.DOOR} examples/notify-push.sh")
        self.assertEqual(["Door open" in text for text in posted], [True, True])

    def test_csv_log(self) -> None:
        log = self.folder() / "pump.csv"
        for _ in range(2):
            run(f"examples/csv-log.sh {log} -p demo -d pump-inverter --count 2 --interval 0s")
        self.assertEqual([line.startswith("time,") for line in log.read_text().splitlines()], [True] + [False] * 4)
        log.write_text(log.read_text() + "2026-03-01T09:30:00.125Z,pump-inverter,pump-inverter,170,,true,70,48")
        run(f"examples/csv-log.sh {log} -p demo -d pump-inverter --count 1")
        self.assertEqual([line.endswith(",486,") for line in log.read_text().splitlines()], [False] + [True] * 4 + [False, True])
        run(f"examples/csv-log.sh {log} -p demo -d pump-inverter power --count 1")
        self.assertEqual([len(path.read_text().splitlines()) for path in (log, log.with_suffix(".csv.1"))], [2, 7])

    def test_csv_log_cut_within_quotes(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            log = Path(folder, "pump.csv")
            for cut in ("", '2026-03-01T09:30:00.125Z,pump-inverter,pump-inverter,170,,,,,"no reply (demo, 96'):
                log.write_text(log.read_text() + cut if cut else "")
                run(f"examples/csv-log.sh {log} -p demo -d pump-inverter --count 1")
            self.assertEqual([row["power"] for row in csv.DictReader(log.read_text().splitlines())], ["486", "", "486"])

    def test_cron_check(self) -> None:
        self.assertEqual(run("examples/cron-check.sh -p demo -d easystart"), "")
        self.assertIn("Door open", run("examples/cron-check.sh -p demo -d ascon-y39", code=7))

    def test_library(self) -> None:
        self.assertIn("set_point  -20.0 °C", run("read_freezer"))
        self.assertIn("alarms: door_open is set", run("share_a_line"))
        self.assertIn("past: Power interrupted", run("list_faults"))
        self.assertIn("set_point: Confirmed, -18.5 °C", run("change_set_point"))
        self.assertIn("5000: no such register", run("read_registers"))


if __name__ == "__main__":
    unittest.main(verbosity=2)
