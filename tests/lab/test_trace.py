from argparse import Namespace

import pytest

from layercast.cli.flags.options import loss_models
from layercast.lab.traces import MAX_TRACE_BYTES, read_traces
from layercast_common.errors import LayercastError
from layercast_common.loss import LossModel
from tests.support.shared import ROOT, shared_file

FIXTURE = ROOT / "tests/fixtures/trace.csv"
LINKS = ["1111111111111011", "0011100111011100", "0000000100000010"]


@pytest.fixture
def read(tmp_path):
    def read(content, query=""):
        path = tmp_path / "my trace #1.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_traces(f"{path}{query}")

    return read


def test_the_stored_fixture_opens():
    assert read_traces(str(FIXTURE)) == LINKS


def test_links_are_used_again_when_there_are_too_few():
    models = loss_models(Namespace(trace=str(FIXTURE), burst=None), [0, 0], first_link=2)
    assert [model.trace for model in models] == [LINKS[2], LINKS[0]]


@pytest.mark.parametrize(
    "save",
    [
        lambda text: b"\xef\xbb\xbf" + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("hall", "salle à manger").encode("cp1252"),
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace("\n", "\n\n,,\n"),
        lambda text: text.replace("\n", ",,\n"),
        lambda text: "sep=;\n" + text.replace(",", ";"),
        lambda text: text.replace(",", "\t"),
        lambda text: text.replace(",", "   "),
        lambda text: text.replace(",", " | "),
        lambda text: "".join('"' + line.replace(",", '","') + '"\n' for line in text.split()),
        lambda text: text.replace(",0", ",'0"),
        lambda text: "Site survey\n# second floor\n" + text.replace("received_bits", "Received Bits"),
        lambda text: text.replace("received_bits", "pattern"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(read, save):
    assert read(save(FIXTURE.read_text())) == LINKS


@pytest.mark.parametrize(
    "text",
    [
        "01101",
        "011\n01\n",
        "0\n1\n1\n0\n1\n",
        "0, 1, 1, 0, 1",
        "My walk to the garden\n01101",
        "received\n0,1,1,0,1",
        "lost\n1\n0\n0\n1\n0",
        "seq,received\n0,FALSE\n1,TRUE\n2,TRUE\n3,FALSE\n4,TRUE",
        "time;lost\n0,0;1\n0,1;0\n0,2;0\n0,3;1\n0,4;0",
        "received,lost\n0,1\n1,0\n1,0\n0,1\n1,0",
        "loss,received_bits\n40%,01101",
    ],
)
def test_every_shape_of_one_link(read, text):
    assert read(text) == ["01101"]


@pytest.mark.parametrize(
    "text", ["packet,tv,phone\n0,1,0\n1,1,1\n", "receiver,received\ntv,1\nphone,0\ntv,1\nphone,1\n"]
)
def test_a_row_for_each_packet_can_hold_several_links(read, text):
    assert read(text) == ["11", "01"]


def test_links_are_chosen_by_column_and_by_number(read):
    assert read(FIXTURE.read_text(), "#room=hall") == LINKS[:2]
    assert read(FIXTURE.read_text(), "#room=hall,link=2") == [LINKS[1]]


@pytest.mark.parametrize(
    ("text", "query", "message"),
    [
        ("\n\n", "", "empty"),
        ("0110\n\n01x0\n", "", "line 3, column 1: found '01x0'"),
        ("01101101x1\n0110\n", "", "line 1, column 1"),
        ("rx,received\na,1.11E+15\nb,0110\n", "", "line 2, column 2.*format that column as text"),
        ("time,loss\n0,20%\n1,30%\n", "", "line 2, column 2: found '20%'"),
        ("seq,lots\n0,1\n1,0\n", "", "did you mean 'lost'"),
        ("room,received\nhall,0110\n", "#rom=hall", "did you mean 'room'"),
        ("room,received\nhall,0110\n", "#room=hal", "did you mean 'hall'"),
        ("0110", "#link=2", "choose 1 to 1"),
        ("just some words", "", "line 1"),
        (b"\x00\x01\x02", "", "not text"),
        pytest.param("1" * (MAX_TRACE_BYTES + 1), "", "larger than 16 MiB", id="huge"),
    ],
)
def test_a_mistake_is_named(read, text, query, message):
    with pytest.raises(LayercastError, match=message):
        read(text, query)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(LayercastError, match=r"cannot read the trace .*absent"):
        read_traces(str(tmp_path / "absent"))


def test_measured_wifi_traces_match_their_description():
    path = shared_file("traces/rutgers_noise_loss.csv")
    rates = [LossModel(trace=link).mean_rate for link in read_traces(str(path))]
    assert (len(rates), sum(rate <= 0.01 for rate in rates)) == (4060, 2331)
    assert len(read_traces(f"{path}#noise_dbm=-10,tx=1-2")) == 28


def test_a_row_of_units_does_not_hide_that_a_column_counts_losses(read):
    assert read("time,lost\ns,flag\n0.1,1\n0.2,0\n0.3,0\n") == ["011"]


def test_a_table_pasted_with_its_code_fence(read):
    assert read(f"```csv\n{FIXTURE.read_text()}```\n") == LINKS
