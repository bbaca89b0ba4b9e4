"""Tabulating wide emission takes seconds, during which an instrument goes on sending."""

import threading

import numpy as np
import zmq

from estimators.pulses import reducer
from streamer import wire
from tests.support.analogue import detector_file
from tests.support.service import PATIENCE_S, live, raw_socket, wait_until
from tests.support.streams import Collector, blocks
from tests.support.waveforms import estimated, scanned, settings_of, visits_of


def test_samples_are_read_while_a_table_is_made_and_give_the_same_bits(tmp_path, monkeypatch):
    samples, path = scanned(20, (128, 256), frames=2, excess=0.25).samples, detector_file(tmp_path)
    expected = estimated(samples, path)
    assert expected.info["emission"]["applied"] > 0.2
    messages = blocks(settings_of(samples), visits_of(samples), 1000)
    asked, resumed, table_of = threading.Event(), threading.Event(), reducer.wide_table_of

    def slowed(*args):
        asked.set()
        assert resumed.wait(PATIENCE_S), "the input waited for the table"
        return table_of(*args)

    monkeypatch.setattr(reducer, "wide_table_of", slowed)
    collector = Collector()
    settings = {"estimators": ("auto",), "detector": path}
    with live(sinks=[collector], **settings) as service, raw_socket(zmq.XPUB) as instrument:
        instrument.connect(service.input)
        assert instrument.poll(PATIENCE_S * 1000)  # the subscription
        for sent, message in enumerate(messages, 1):
            instrument.send_multipart(message)
            wait_until(lambda sent=sent: service.stats.blocks == sent)
            if sent == 20:
                assert asked.wait(PATIENCE_S)
        assert sum(batch.histograms.visits for batch in collector.batches) <= 20_000
        resumed.set()
        instrument.send_multipart(wire.encode_end(settings_of(samples).scan, "complete"))
        wait_until(lambda: collector.ended)
    assert (collector.ended[0].received, collector.ended[0].missed) == (2 * 128 * 256, 0)
    for name, image in (("eta", expected.eta), ("lam", expected.lam)):
        np.testing.assert_array_equal(collector.values("rows.auto", name).ravel(), image.ravel())
