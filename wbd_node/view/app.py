"""Serves the page."""

import logging
import socket
import threading
from typing import Any

import viser

from wbd_node.errors import WbdError
from wbd_node.settings import Settings
from wbd_node.view.player import Player
from wbd_node.view.scene_cache import Reel

log = logging.getLogger("wbd_node")


def serve(settings: Settings, host: str, port: int, stop: threading.Event) -> None:
    """Show a running node until `stop` is set."""
    # Imported here, so that a recording can be played where there is no YARP.
    from wbd_node.transport import network
    from wbd_node.view.live import LiveView

    require_free_port(host, port)
    network.start()
    view = LiveView(_start_server(host, port), settings)
    log.info("the page is at http://%s:%d", host, port)
    if network.wait_for_name_server(stop):
        view.follow(stop)


def serve_recording(reel: Reel, host: str, port: int, stop: threading.Event) -> None:
    """Play a recording until `stop` is set. It needs no YARP."""
    require_free_port(host, port)
    player = Player(_start_server(host, port), reel)
    log.info("the page is at http://%s:%d", host, port)
    player.follow(stop)


def require_free_port(host: str, port: int) -> None:
    """Raise if the port is taken: viser would silently use the next free one."""
    try:
        socket.create_server((host, port)).close()
    except OSError as error:
        raise WbdError(
            f"cannot serve on {host}:{port} ({error.strerror}); choose another "
            "--port or --host"
        ) from None


def _start_server(host: str, port: int) -> Any:
    server = viser.ViserServer(host=host, port=port, label="wbd-node", verbose=False)
    server.gui.configure_theme(show_logo=False, show_share_button=False)
    server.initial_camera.position = (-1.0, -0.55, 0.15)
    server.initial_camera.look_at = (0.0, 0.0, -0.1)
    return server
