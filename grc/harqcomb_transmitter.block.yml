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
-   domain: message
    id: pdus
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
    multiplicity: ${ settings.tx }
    hide: ${ emit == 'frames' }
-   domain: message
    id: frames
    hide: ${ emit != 'frames' }

templates:
    imports: from gnuradio import harqcomb
    make: harqcomb.HarqTransmitter(${settings}, open_loop=${open_loop}, emit='${emit}')

documentation: >-
    Sends PDUs of bytes as MIMO-OFDM bursts, and sends again what is not acknowledged. It emits
    nothing while it waits. Each burst is tagged with tx_sob and tx_eob.


    It queues up to 16 MB of PDUs, and drops the rest with a warning. It ends once its source
    has, and all PDUs have arrived.


    Settings: the ID of a HARQ Settings block.


    Feedback: with None, every packet is sent `rounds` times.


    Output: Frames gives PDUs of symbols for an OFDM Modulator, whose `sent` port must lead back
    here.

file_format: 1
