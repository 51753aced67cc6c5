"""What `demo --dashboard` adds: each receiver's video, and controls for all of them."""

from dataclasses import replace

from layercast.dashboard.sender import SenderSite
from layercast.lab.runner.live import LiveRun
from layercast_receiver.events import GopReleased
from layercast_receiver.io.pipeline import Pipeline
from layercast_sender.events import MemberStatus, SenderStatus


class DemoSite(SenderSite):
    command, wants_layers = "layercast demo", True

    def __init__(self, run: LiveRun) -> None:
        super().__init__(run.scheduler, run.sender_config.feedback, [Pipeline() for _ in run.names])
        self._run = run
        self.read_status = run.sender_status
        self.steer(run)
        run.observe(self)

    def gop_released(self, receiver: int, event: GopReleased) -> None:
        self.feed.tiles[receiver].take(event)

    def _sender_status(self) -> SenderStatus:
        """Each receiver keeps its place, which is its tile's, and by which the run steers it."""
        status = super()._sender_status()
        known = {member.name: member for member in (*status.left, *status.silent, *status.receivers)}
        members = []
        for index, name in enumerate(self._run.names):
            member = known.get(name) or MemberStatus(name, index, 0.0, 0.0, 0, 0, loss_is_assumed=True)
            loss = self._run.loss_of(index)
            injected = loss.mean_rate, loss.burst
            members.append(replace(member, index=index, id=index, controls=True, injected=injected))
        return replace(status, receivers=tuple(members), silent=())
