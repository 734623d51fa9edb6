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
-   id: data
    label: Data
    dtype: enum
    default: pdus
    options: [pdus, stream]
    option_labels: [PDUs, Byte stream]
-   id: workers
    label: Workers
    dtype: raw
    default: '"auto"'
    hide: part
-   id: displays
    label: Display Ports
    dtype: enum
    default: 'False'
    options: ['False', 'True']
    option_labels: [Hide, Show]
    hide: part

inputs:
-   domain: stream
    label: in
    dtype: complex
    # Without settings there are as many ports as a link can have, so that Companion drops no wire.
    multiplicity: ${ getattr(settings, 'rx', 4) }

outputs:
-   domain: stream
    label: data
    dtype: byte
    hide: ${ data != 'stream' }
-   domain: message
    id: pdus
    hide: ${ data == 'stream' }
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
-   domain: message
    id: symbols
    optional: true
    hide: ${ displays == 'False' }
-   domain: message
    id: snr
    optional: true
    hide: ${ displays == 'False' }
-   domain: message
    id: goodput
    optional: true
    hide: ${ displays == 'False' }
-   domain: message
    id: rounds
    optional: true
    hide: ${ displays == 'False' }
-   domain: message
    id: acks
    optional: true
    hide: ${ displays == 'False' }
-   domain: message
    id: view
    optional: true
    hide: ${ displays == 'False' }

templates:
    imports: from gnuradio import harqcomb
    make: harqcomb.HarqReceiver(${settings}, data='${data}', workers=${workers})
    callbacks:
    - set_settings(${settings})
    - harqcomb.companion.fixed(self.${id}, 'workers', ${workers})

documentation: >-
    The whole receiver in one block: synchronisation, estimation, combining, detection and
    decoding. It is faster than the stage blocks, and can also cancel and refine.


    pdus or data: the user's PDUs or bytes, in order and once each.


    feedback: for the HARQ Transmitter, directly or through a Feedback Sink.


    measurements: a PDU a frame, with the header, snr, cfo and clock_offset in its metadata, and
    each antenna's noise variance.


    channel: a PDU a frame, with the estimate as (subcarriers, rx, tx).


    symbols: for a QT GUI Constellation Sink of the type Complex Message. A PDU Filter with the key
    round, from 1, picks the symbols after that round.


    snr, goodput, rounds: dB, Mbit/s and rounds a packet, each as a PDU of floats. They feed a
    QT GUI Number Sink through a PDU to Tagged Stream.


    acks: a PDU a frame, which holds a line of JSON with each packet's ack or nack.


    view: for a QT GUI HARQ Link View.


    Workers: processes that combine, detect and decode on other cores. The results are the same.


    Settings: the ID of a HARQ Settings block. Its Receiver tab may change while the flowgraph runs.

file_format: 1
