"""The sender's work must not grow with the square of its audience."""

from layercast_common.loss import spaced
from layercast_sender.audience.member import Member
from testkit.room import Room


def test_the_links_of_a_crowd_are_read_a_few_times_a_second_each(monkeypatch):
    room, reads = Room(spaced(0.05, 0.35, 100), rate=1.35e6).play(2), []

    def read(member):
        reads.append(member)
        return vars(member)["link"]

    link = property(read, lambda member, value: vars(member).update(link=value))
    monkeypatch.setattr(Member, "link", link, raising=False)
    room.play(4)
    assert 100 < len(reads) < 100 * 40
