"""The process of the wearer's page and button. They share one, which saves 23 MB."""

import argparse
import threading
import time
from contextlib import closing
from pathlib import Path

from msafe_protocol.keys import ClientKeys
from msafe_runtime import platforms
from msafe_runtime.daemon.logs import background_log
from msafe_runtime.wear import button, page
from msafe_runtime.wear.config import load_config
from msafe_runtime.wear.link import DaemonLink

_LOOK_S = 0.2


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path)
    for name in ("publish", "remote", "--server-key", "--key"):
        parser.add_argument(name)


def run(arguments: argparse.Namespace) -> int:
    config = load_config(arguments.config)
    keys = ClientKeys.load(arguments.server_key, arguments.key) if arguments.key else None
    stops: list[bool] = []
    platforms.on_stop(lambda: stops.append(True))
    platforms.take_normal_priority()
    with background_log(), closing(DaemonLink(arguments.publish, arguments.remote, keys)) as daemon:
        threads = []
        if config.page.enabled:
            threads.append(threading.Thread(target=page.serve, args=(config, daemon), daemon=True))
        if config.button:
            own = config.button, daemon, lambda: not stops
            threads.append(threading.Thread(target=button.serve, args=own))
        for thread in threads:
            thread.start()
        while not stops and all(thread.is_alive() for thread in threads):
            time.sleep(_LOOK_S)
        failed = not stops
        stops.append(True)
    return int(failed)
