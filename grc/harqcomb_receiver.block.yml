id: harqcomb_receiver
label: HARQ Receiver
category: '[HARQ Combining]'
flags: [python]

parameters:
-   id: settings
    label: Settings
    dtype: raw
    default: link
    hide: part

inputs:
-   domain: stream
    label: in
    dtype: complex
    multiplicity: ${ settings.rx }

outputs:
-   domain: message
    id: pdus
    optional: true
-   domain: message
    id: feedback
    optional: true
-   domain: message
    id: measurements
    optional: true
-   domain: message
    id: channel
    optional: true

templates:
    imports: from gnuradio import harqcomb
    make: harqcomb.HarqReceiver(${settings})

documentation: >-
    The whole receiver in one block: synchronisation, estimation, combining, detection and
    decoding. It is faster than the stage blocks, and can also cancel and refine.


    pdus: the user's PDUs, in order and once each.


    feedback: for the HARQ Transmitter, directly or through a Feedback Sink.


    measurements: a PDU a frame, with the header, snr, cfo and clock_offset in its metadata, and
    each antenna's noise variance.


    channel: a PDU a frame, with the estimate as (subcarriers, rx, tx).


    Settings: the ID of a HARQ Settings block.

file_format: 1
