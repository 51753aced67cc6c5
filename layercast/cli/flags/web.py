"""The flags that put a command on the web. Each context that serves one does nothing without its flag."""

import argparse
import contextlib
import logging
import os
from collections.abc import AsyncIterator
from typing import TYPE_CHECKING

from layercast.cli.console import WARNINGS
from layercast.cli.flags.options import flag_type
from layercast.dashboard.access import TOKEN_VARIABLE, Access, parse_host_name, parse_listen

if TYPE_CHECKING:
    from layercast.dashboard.sender import SenderSite
    from layercast.lab.runner.live import LiveRun
    from layercast_receiver.io.pipeline import Pipeline
    from layercast_receiver.io.shell import ReceiverShell
    from layercast_sender.io.broadcast import Broadcast
    from layercast_sender.schedulers import SchedulerSpec

_log = logging.getLogger("layercast")


def add_dashboard_flags(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    return _add_flags(parser, "--dashboard", "serve a live dashboard")


def add_player_flags(parser: argparse.ArgumentParser) -> None:
    _add_flags(parser, "--web", "play the stream in a browser")


@contextlib.asynccontextmanager
async def sender_dashboard(
    args: argparse.Namespace, scheduler: "SchedulerSpec", broadcast: "Broadcast"
) -> AsyncIterator[None]:
    if args.dashboard is None:
        yield
        return
    from layercast.dashboard.sender import SenderSite
    from layercast.dashboard.steering import SteeredSender

    site = SenderSite(scheduler, args.feedback)
    site.attach(broadcast)
    site.invitation = broadcast.invitation
    broadcast.on_gop, broadcast.on_event = site.on_gop, site.on_event
    if args.controls:
        site.steer(SteeredSender(broadcast.shell, scheduler, broadcast.config))
    async with _dashboard(args, site):
        yield


@contextlib.asynccontextmanager
async def demo_dashboard(args: argparse.Namespace, run: "LiveRun") -> AsyncIterator[None]:
    if args.dashboard is None:
        yield
        return
    from layercast.dashboard.demo import DemoSite

    async with _dashboard(args, DemoSite(run)):
        yield


@contextlib.asynccontextmanager
async def _dashboard(args: argparse.Namespace, site: "SenderSite") -> AsyncIterator[None]:
    from layercast.dashboard.server import serve

    site.warnings = WARNINGS
    token = os.environ.get(TOKEN_VARIABLE, "").strip() if site.has_controls else None
    access = Access(args.dashboard, args.allow_host, token)
    async with serve(site, access) as url:
        # A token that the user chose stays out of the log.
        fragment = f"#token={access.token}" if site.has_controls and access.token_is_drawn else ""
        _log.info("dashboard at %s%s", url, fragment)
        yield


@contextlib.asynccontextmanager
async def receiver_player(
    args: argparse.Namespace, shell: "ReceiverShell", pipeline: "Pipeline"
) -> AsyncIterator[None]:
    if args.web is None:
        yield
        return
    from layercast.dashboard.receiver import ReceiverSite
    from layercast.dashboard.server import serve

    site = ReceiverSite(pipeline)
    async with serve(site, Access(args.web, args.allow_host)) as url:
        _log.info("player at %s", url)
        site.attach(shell)
        if not args.web.is_local:
            _log.warning("anyone who can reach this port can watch the stream")
        yield


def _add_flags(parser: argparse.ArgumentParser, flag: str, purpose: str) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("web")
    group.add_argument(
        flag,
        type=flag_type(parse_listen),
        metavar="[ADDRESS:]PORT",
        help=f"{purpose}, with /api/status and /metrics; on 127.0.0.1 unless an address is given",
    )
    group.add_argument(
        "--allow-host",
        type=flag_type(parse_host_name),
        action="append",
        default=[],
        metavar="NAME",
        help="a further host name that the server answers to; may be repeated",
    )
    return group
