id: harqcomb_ofdm_demodulator
label: OFDM Demodulator
category: '[HARQ Combining]'
flags: [python]

parameters:
-   id: settings
    label: Settings
    dtype: raw
    default: link
    hide: part
-   id: in_flight
    label: Frames in Flight
    dtype: int
    default: '8'
    hide: part

inputs:
-   domain: stream
    label: in
    dtype: complex
    # Without settings there are as many ports as a link can have, so that Companion drops no wire.
    multiplicity: ${ getattr(settings, 'rx', 4) }
-   domain: message
    id: verdict
    hide: ${ in_flight == 0 }

outputs:
-   domain: message
    id: out
    optional: true
-   domain: message
    id: measurements
    optional: true
-   domain: message
    id: channel
    optional: true

asserts:
- ${ settings.cancel not in ('cihic', 'soft') and settings.combiner != 'stacked' and not settings.adapt }
- ${ settings.ack_groups == 1 and not settings.second_chance }
- ${ settings.retransmit != 'linear-feedback' and settings.precoding == 'none' }
- ${ settings.combiner in ('none', 'llr') or set(settings.rearrange) <= set(['ssa', 'ssc']) }
- ${ 0 <= in_flight <= 32 }

templates:
    imports: from gnuradio import harqcomb
    make: harqcomb.OfdmDemodulator(${settings}, in_flight=${in_flight})
    callbacks:
    - set_settings(${settings})
    - harqcomb.companion.fixed(self.${id}, 'in_flight', ${in_flight})

documentation: >-
    The first stage. It finds bursts, reads the header and estimates the channel.


    out: a PDU of kind `observation` a frame, for a Kalman or QR Combiner. With combiner = llr or none
    it goes straight to the MIMO Detector.


    verdict: from the decoder.


    measurements: a PDU a frame, with the header, snr, cfo and clock_offset in its metadata, and
    each antenna's noise variance.


    channel: a PDU a frame, with the estimate as (subcarriers, rx, tx).


    Settings: the ID of a HARQ Settings block.


    Frames in Flight: it takes no more samples while this many frames lack a verdict. 0 never
    waits, for a flowgraph with no decoder.

file_format: 1
