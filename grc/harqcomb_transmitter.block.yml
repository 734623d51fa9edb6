id: harqcomb_transmitter
label: HARQ Transmitter
category: '[HARQ Combining]'
flags: [python, throttle]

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
-   id: open_loop
    label: Feedback
    dtype: enum
    default: 'False'
    options: ['False', 'True']
    option_labels: [ACK/NACK, None]
-   id: emit
    label: Output
    dtype: enum
    default: samples
    options: [samples, frames]
    option_labels: [Samples, Frames]
    hide: part

inputs:
-   domain: stream
    label: data
    dtype: byte
    hide: ${ data != 'stream' }
-   domain: message
    id: pdus
    hide: ${ data == 'stream' }
-   domain: message
    id: feedback
    hide: ${ open_loop == 'True' }
-   domain: message
    id: sent
    hide: ${ emit != 'frames' }

outputs:
-   domain: stream
    label: out
    dtype: complex
    # Without settings there are as many ports as a link can have, so that Companion drops no wire.
    multiplicity: ${ getattr(settings, 'tx', 4) }
    hide: ${ emit == 'frames' }
-   domain: message
    id: frames
    hide: ${ emit != 'frames' }

templates:
    imports: from gnuradio import harqcomb
    make: harqcomb.HarqTransmitter(${settings}, open_loop=${open_loop}, emit='${emit}', data='${data}')
    callbacks:
    - set_settings(${settings})

documentation: >-
    Sends bytes as MIMO-OFDM bursts, and sends again what is not acknowledged. It emits
    nothing while it waits. Each burst is tagged with tx_sob and tx_eob.


    It ends once its source has, and all data has arrived.


    Data: a byte stream is read only as fast as the link carries it, so use that for files. PDUs
    keep their bounds, but cannot be held back: it queues 16 MB, and drops the rest with a warning.


    Settings: the ID of a HARQ Settings block. Its hopping may change while the flowgraph runs.


    Feedback: with None, every packet is sent `rounds` times.


    Output: Frames gives PDUs of symbols for an OFDM Modulator, whose `sent` port must lead back
    here.

file_format: 1
