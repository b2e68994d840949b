"""RabbitMQ with its MQTT plugin and default limits. It, epmd and Erlang's distribution listen on loopback only."""

import contextlib
import os
import socket
import subprocess
import time
from pathlib import Path


class RabbitMq:
    def __init__(self, executable, folder, free_port):
        self.executable, self.folder, self.port = Path(executable), folder, free_port()
        (folder / "plugins").write_text("[rabbitmq_mqtt].\n")
        (folder / "rabbitmq.conf").write_text(
            f"listeners.tcp = none\nmqtt.listeners.tcp.1 = 127.0.0.1:{self.port}\n"
        )
        self.environment = {
            "PATH": f"{self.executable.parent}{os.pathsep}{os.environ['PATH']}",
            "HOME": str(folder),
            "LANG": "C.UTF-8",
            "ERL_EPMD_ADDRESS": "127.0.0.1",
            "ERL_EPMD_PORT": str(free_port()),
            "ERL_AFLAGS": "-start_epmd false -kernel inet_dist_use_interface {127,0,0,1} +S 1 +sbwt none",
            "RABBITMQ_NODENAME": "test@localhost",
            "RABBITMQ_CONFIG_FILE": str(folder / "rabbitmq.conf"),
            "RABBITMQ_ENABLED_PLUGINS_FILE": str(folder / "plugins"),
            "RABBITMQ_MNESIA_BASE": str(folder / "data"),
            "RABBITMQ_LOG_BASE": str(folder),
            # Its script then becomes the server, instead of starting one with another process id.
            "RABBITMQ_ALLOW_INPUT": "true",
            # Left to start the distribution itself, it would first try the port on every interface.
            "RABBITMQ_SERVER_START_ARGS": "-noinput -sname test@localhost",
        }

    def __enter__(self):
        with contextlib.ExitStack() as processes:
            self._start(processes, self.executable.with_name("epmd"), int(self.environment["ERL_EPMD_PORT"]))
            self._start(processes, self.executable, self.port)
            self._processes = processes.pop_all()
        return self

    def __exit__(self, *_):
        self._processes.close()

    def _start(self, processes, executable, port):
        process = subprocess.Popen(
            [executable], env=self.environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        processes.callback(process.wait)
        processes.callback(process.kill)
        deadline = time.monotonic() + 120
        while process.poll() is None and time.monotonic() < deadline:
            with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                return
            time.sleep(0.05)
        raise AssertionError(f"{executable.name} did not start; see {self.folder}")
