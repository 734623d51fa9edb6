id: harqcomb_feedback
label: HARQ Feedback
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

inputs:
-   domain: message
    id: in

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
    id: verdict
    optional: true

asserts:
- ${ settings.cancel not in ('cihic', 'soft') and settings.combiner != 'stacked' and not settings.adapt }
- ${ settings.ack_groups == 1 and not settings.second_chance }
- ${ settings.retransmit != 'linear-feedback' and settings.precoding == 'none' }
- ${ settings.combiner in ('none', 'llr') or set(settings.rearrange) <= set(['ssa', 'ssc']) }

templates:
    imports: from gnuradio import harqcomb
    make: harqcomb.HarqFeedback(${settings}, data='${data}')
    callbacks:
    - set_settings(${settings})

documentation: >-
    The last stage. It takes the decoder's `packets`.


    pdus or data: the user's PDUs or bytes, in order and once each.


    feedback: for the HARQ Transmitter, directly or through a Feedback Sink.


    verdict: the decoder's verdict again, once the frame is delivered. Lead it to the OFDM
    Demodulator, so that a slow reader of the data holds the whole receiver back.


    Settings: the ID of a HARQ Settings block.

file_format: 1
